"""Sparse coding of 8 x 8 patches: orthogonal matching pursuit, and two kinds of dictionary."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._jit.decorators import kernel, row_helper

PATCH = 8
ATOMS = 256
_SIZE = PATCH * PATCH
_GROUP = 6
_TRUSTED = 1e-5  # float32 can follow an error this far down before it must be measured afresh
_DEPENDENT = 1e-5  # an atom with less of its energy outside those chosen adds only rounding


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Unit atoms (256, 64), their transpose and their Gram matrix, in float32."""

    atoms: np.ndarray
    transposed: np.ndarray
    gram: np.ndarray

    @classmethod
    def of(cls, atoms: np.ndarray) -> "Dictionary":
        gram = np.einsum("ik,jk->ij", atoms, atoms)
        return cls(*(array.astype(np.float32, "C") for array in (atoms, atoms.T, gram)))

    def encode(self, patches: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Code each patch (..., 64) until its residual's norm is within `tolerance`.

        Gives the codes (..., 256), and the patches that they stand for.
        """
        flat = np.ascontiguousarray(patches, np.float32).reshape(-1, _SIZE)
        codes, residuals = np.zeros((len(flat), ATOMS), np.float32), np.empty_like(flat)
        _pursue(self.atoms, self.transposed, self.gram, flat, float(tolerance), codes, residuals)
        return codes.reshape(*patches.shape[:-1], ATOMS), (flat - residuals).reshape(patches.shape)


def _cosines(count: int, phase: float) -> np.ndarray:
    """``count ** 2`` separable cosine atoms, of which all but the first have mean 0."""
    waves = np.cos(np.outer(np.arange(count), np.arange(PATCH) + phase) * np.pi / count)
    waves[1:] -= waves[1:].mean(1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves)


@cache
def dct_dictionary() -> Dictionary:
    """The overcomplete discrete cosine dictionary."""
    return Dictionary.of(_cosines(2 * PATCH, 0))


def ksvd_dictionary(
    patches: np.ndarray, tolerance: float, iterations: int, random: np.random.Generator
) -> Dictionary:
    """Learn a dictionary by Aharon, Elad and Bruckstein's K-SVD.

    It starts from an orthogonal cosine basis and randomly drawn patches. The basis keeps every
    patch codable, however unlike the training patches it is.
    """
    patches = patches[np.linalg.norm(patches, axis=1) > tolerance].astype(np.float64)
    drawn = random.permutation(patches)[: ATOMS - _SIZE]
    atoms = dct_dictionary().atoms.astype(np.float64)
    atoms[:_SIZE] = _cosines(PATCH, 0.5)
    atoms[_SIZE : _SIZE + len(drawn)] = drawn / np.linalg.norm(drawn, axis=1, keepdims=True)
    for _ in range(iterations):
        codes, coded = Dictionary.of(atoms).encode(patches, tolerance)
        residuals = patches - coded
        for atom, weights in zip(atoms, codes.T, strict=True):
            _update_atom(atom, weights, residuals)
    return Dictionary.of(atoms)


def _update_atom(atom: np.ndarray, weights: np.ndarray, residuals: np.ndarray) -> None:
    """Replace an atom by the leading singular vector of what its users lack without it."""
    users = np.flatnonzero(weights)
    if not users.size:
        return
    lacking = residuals[users] + np.outer(weights[users], atom)
    for _ in range(3):  # power iteration, which starts very near its end
        atom[:] = (lacking @ atom) @ lacking
        atom /= np.linalg.norm(atom)
    residuals[users] = lacking - np.outer(lacking @ atom, atom)


@kernel
def _pursue(
    atoms: np.ndarray,
    transposed: np.ndarray,
    gram: np.ndarray,
    patches: np.ndarray,
    tolerance: float,
    codes: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Batch-OMP, which needs the residual only through its products with the atoms.

    The chosen atoms are made orthonormal as they come. `basis` holds each such vector's products
    with all atoms, and `lower` is the Cholesky factor of the chosen atoms' Gram matrix.
    """
    products, new = np.empty(ATOMS, np.float32), np.empty(ATOMS, np.float32)
    basis, lower = np.empty((_SIZE, ATOMS), np.float32), np.empty((_SIZE, _SIZE), np.float32)
    chosen, amounts = np.empty(_SIZE, np.int64), np.empty(_SIZE, np.float32)
    bits = products.view(np.int32)
    for number in range(len(patches)):
        patch, code, residual = patches[number], codes[number], residuals[number]
        products[:] = 0
        _subtract_rows(products, transposed, -patch, _SIZE)
        count = 0
        error = checked = _solve(patch, atoms, lower, chosen[:0], amounts, code, residual)
        while count < _SIZE and error > tolerance**2:
            atom, along = _largest(bits), lower[count]
            for x in range(ATOMS):
                new[x] = gram[atom, x]
            for step in range(count):
                along[step] = basis[step, atom]
            _subtract_rows(new, basis, along, count)
            if new[atom] < _DEPENDENT:
                break
            along[count] = np.sqrt(new[atom])
            scale = np.float32(1) / along[count]
            amount = products[atom] * scale
            for x in range(ATOMS):
                unit = new[x] * scale
                basis[count, x] = unit
                products[x] -= amount * unit
            chosen[count], amounts[count] = atom, amount
            count += 1
            error -= amount * amount
            if error <= tolerance**2 or error < _TRUSTED * checked or count == _SIZE:
                error = checked = _solve(
                    patch, atoms, lower, chosen[:count], amounts, code, residual
                )
        if error != checked:
            _solve(patch, atoms, lower, chosen[:count], amounts, code, residual)


@kernel
def _solve(
    patch: np.ndarray,
    atoms: np.ndarray,
    lower: np.ndarray,
    chosen: np.ndarray,
    amounts: np.ndarray,
    code: np.ndarray,
    residual: np.ndarray,
) -> float:
    """Fill in the code by back-substitution, and the residual. Gives the residual's energy."""
    left = amounts.copy()
    for x in range(_SIZE):
        residual[x] = patch[x]
    for step in range(len(chosen) - 1, -1, -1):
        atom, weight = chosen[step], left[step] / lower[step, step]
        code[atom] = weight
        for earlier in range(step):
            left[earlier] -= weight * lower[step, earlier]
        for x in range(_SIZE):
            residual[x] -= weight * atoms[atom, x]
    energy = 0.0
    for x in range(_SIZE):
        energy += residual[x] * residual[x]
    return energy


@row_helper
def _subtract_rows(total: np.ndarray, rows: np.ndarray, weights: np.ndarray, count: int) -> None:
    """Subtract the first `count` rows, weighted. This is where nearly all the time goes.

    They go in groups, and in the opposite order to the call before, whose last rows are still in
    the cache.
    """
    groups = count // _GROUP
    for group in range(groups):
        i = _GROUP * (group if count % 2 else groups - 1 - group)
        a, b, c = weights[i], weights[i + 1], weights[i + 2]
        d, e, f = weights[i + 3], weights[i + 4], weights[i + 5]
        for x in range(ATOMS):
            half = total[x] - a * rows[i, x] - b * rows[i + 1, x] - c * rows[i + 2, x]
            total[x] = half - d * rows[i + 3, x] - e * rows[i + 4, x] - f * rows[i + 5, x]
    for i in range(_GROUP * groups, count):
        a = weights[i]
        for x in range(ATOMS):
            total[x] -= a * rows[i, x]


@row_helper
def _largest(bits: np.ndarray) -> int:
    """The first atom whose product is largest in magnitude. On the floats' bits, it vectorises."""
    best = 0
    for x in range(ATOMS):
        best = max(best, (bits[x] & 0x7FFFFFFF) * ATOMS + (ATOMS - 1 - x))
    return ATOMS - 1 - best % ATOMS
