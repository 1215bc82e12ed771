"""Each channel's kind of light, as far as its file says."""

import numpy as np
import pytest
import tifffile

import instrument_exports
from microscope_files import czi, lif, nd2
from napari_multifocus import Optics, open_stack
from napari_multifocus._io.formats.optics import optics
from support import DATA

TRANSMITTED = Optics("brightfield", False)


@pytest.mark.parametrize(
    ("words", "contrast", "confocal"),
    [
        ("Fluorescence Epifluorescence SpinningDiskConfocal", "fluorescence", True),
        ("Fluorescence NonConfocal", "fluorescence", False),
        ("fluorescence camera TIRF", "fluorescence", None),
        ("fluorescence laserScanConfocal transmitDetector", "brightfield", False),
        ("brightfield diContrast camera", "dic", False),
        ("Camera TL-PH", "phase", False),
        ("TL 25 confocal", "brightfield", False),
        ("PolarizedLight Transmitted", "polarised", False),
        ("DigitalPhaseContrast", None, None),
        ("Other Laser405", None, None),
    ],
)
def test_makers_words_become_ours(words, contrast, confocal):
    assert optics(*words.split(), aperture=-1, wavelength="0") == Optics(contrast, confocal)


def test_a_transmitted_pmt_is_no_epifluorescence(tmp_path):
    said = (
        "<IlluminationType>Epifluorescence</IlluminationType><EmissionWavelength>520"
        "</EmissionWavelength><AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>"
    )
    listed = "".join(f'<Channel Name="{n}">{said}</Channel>' for n in ("S phase", "T PMT-T1"))
    xml = f"<Information><Image><Dimensions><Channels>{listed}</Channels></Dimensions></Image>"
    plane = np.zeros((4, 6, 1), "u1")
    blocks = [({"X": 0, "Y": 0, "C": c, "Z": z}, plane) for c in (0, 1) for z in (0, 1)]
    stack = open_stack(czi(tmp_path / "a.czi", blocks, xml + "</Information>"))
    assert stack.optics == (Optics("fluorescence", True, None, 520), TRANSMITTED)


def test_a_silent_nd2_is_not_called_fluorescence(tmp_path):
    frames = np.zeros((3, 4, 8, 1), "u1")
    assert open_stack(nd2(tmp_path / "a.nd2", frames, [(4, {"uiCount": 3})])).optics == ()


@pytest.mark.parametrize(
    ("source", "inside", "expected"),
    [
        (
            "Confocal",
            '<ATLConfocalSettingDefinition><DetectorList><Detector IsActive="0"/>'
            '<Detector IsActive="1"/><Detector IsActive="1" ScanType="TLD"/>'
            "</DetectorList></ATLConfocalSettingDefinition>",
            (Optics(None, True), TRANSMITTED),
        ),
        (
            "Camera",
            '<WideFieldChannelInfo LUT="Gray" ContrastingMethodName="TL-DIC"/>'
            '<WideFieldChannelInfo LUT="Green" ContrastingMethodName="FLUO"/>',
            (Optics("fluorescence", False), Optics("dic", False)),
        ),
    ],
)
def test_leica(tmp_path, source, inside, expected):
    axes = [(1, 6, 5e-6, "m", 1), (2, 4, 3e-6, "m", 6), (3, 2, 1e-6, "m", 48)]
    image = np.zeros(96, "u1"), axes, [(0, "Green", 0), (0, "Gray", 24)]
    setting = f'<Attachment DataSourceTypeName="{source}">{inside}</Attachment>'
    assert open_stack(lif(tmp_path / "a.lif", image, attachment=setting)).optics == expected


def test_a_folder_passes_on_the_optics_of_its_planes(tmp_path):
    for c, contrast in enumerate(["Phase", "Fluorescence"]):
        for z in range(3):
            said = {"axes": "YX", "Channel": {"ContrastMethod": contrast}}
            tifffile.imwrite(
                tmp_path / f"a_c{c}_z{z}.ome.tif", np.eye(8, dtype="u1"), metadata=said
            )
    assert open_stack(tmp_path).optics == (Optics("phase", False), Optics("fluorescence"))


@pytest.mark.parametrize(
    ("label", "expected"),
    [("c:2/2 z:1/3", Optics("dic", False, 1.4)), ("", Optics(aperture=1.4))],
)
def test_imagej_keeps_the_text_of_channels_that_are_gone(tmp_path, label, expected):
    info = (
        "Information|Image|Channel|ContrastMethod #1 = Fluorescence\n"
        "Information|Image|Channel|ContrastMethod #2 = DIC\n"
        "Information|Instrument|Objective|LensNA = 1.4000000000000001\n"
    )
    said = {"axes": "ZYX", "Info": info, "Labels": [label] * 3}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((3, 8, 8), "u1"), imagej=True, metadata=said)
    assert open_stack(tmp_path / "a.tif").optics == (expected,)


def test_harmony(tmp_path):
    instrument_exports.harmony(tmp_path)
    kinds = {"1": "Fluorescence", "2": "Brightfield"}
    images = "".join(
        f"<Image><URL>{f.name}</URL><ChannelType>{kinds[f.name[15]]}</ChannelType>"
        "<AcquisitionType>NipkowConfocal</AcquisitionType><ObjectiveNA>0.8</ObjectiveNA></Image>"
        for f in tmp_path.glob("Images/*.tiff")
    )
    (tmp_path / "Images/Index.idx.xml").write_text(f"<Index>{images}</Index>")
    expected = Optics("fluorescence", True, 0.8), Optics("brightfield", False, 0.8)
    assert open_stack(tmp_path / "Images", scene=0).optics == expected


def test_yokogawa(tmp_path):
    instrument_exports.yokogawa(tmp_path)
    records = "".join(
        f'<MeasurementRecord Type="IMG" X="1" Y="1" Z="1" Ch="{f.stem[-1]}">{f.name}'
        "</MeasurementRecord>"
        for f in tmp_path.glob("plate_*.tif")
    )
    (tmp_path / "MeasurementData.mlf").write_text(f"<Data>{records}</Data>")
    (tmp_path / "run.mes").write_text(
        '<List><Channel Ch="1" Kind="ConfocalFluorescence" Acquisition="BP445/45"/>'
        '<Channel Ch="3" Kind="Brightfield" Acquisition="BP525/50"/></List>'
    )
    expected = Optics("fluorescence", True, None, 445), Optics(), TRANSMITTED
    assert open_stack(tmp_path, scene=0).optics == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/cluster.nd2", Optics("fluorescence", True, 0.95, 525)),
        ("stacks/microtubules.czi", Optics("fluorescence", True, 1.4, 541.411)),
        ("stacks/neuron.tif", Optics("fluorescence", None, 0.4)),
        ("exports/9987_Plate_3434", Optics("fluorescence", True, 0.95, 452)),
    ],
)
def test_real_files(name, expected):
    if not (DATA / name).exists():
        pytest.skip("needs the real data")
    assert open_stack(DATA / name, scene=0).optics[0] == expected
