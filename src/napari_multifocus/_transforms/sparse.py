"""Sparse coding of 8 x 8 patches: orthogonal matching pursuit, and two kinds of dictionary."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .compiled import kernel

PATCH = 8
ATOMS = 256
_SIZE = PATCH * PATCH
_DEPENDENT = 1e-5  # an atom with less of its energy outside those chosen adds only rounding


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Unit atoms, in float32. Each row holds an atom's row of the Gram matrix, then the atom."""

    table: np.ndarray

    @classmethod
    def of(cls, atoms: np.ndarray) -> "Dictionary":
        gram = np.einsum("ik,jk->ij", atoms, atoms)
        return cls(np.hstack([gram, atoms]).astype(np.float32))

    @property
    def atoms(self) -> np.ndarray:
        return self.table[:, ATOMS:]

    def encode(self, patches: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Code each patch (..., 64) until its residual's norm is within `tolerance`.

        Gives the codes (..., 256), and the patches that they stand for.
        """
        flat = np.ascontiguousarray(patches, np.float32).reshape(-1, _SIZE)
        codes, residuals = np.zeros((len(flat), ATOMS), np.float32), np.empty_like(flat)
        _pursue(self.table, np.ascontiguousarray(self.atoms.T), flat, tolerance, codes, residuals)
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
    table: np.ndarray,
    transposed: np.ndarray,
    patches: np.ndarray,
    tolerance: float,
    codes: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Batch-OMP, with the Cholesky factor of the chosen atoms' Gram matrix grown step by step.

    Like the table's rows, `state` and each row of `basis` hold a vector's products with all atoms
    and then the vector itself: the residual, and the chosen atoms made orthonormal. Carrying the
    residual lets float32 tell a small error from a large patch.
    """
    state = np.empty(ATOMS + _SIZE, np.float32)
    basis = np.empty((_SIZE, ATOMS + _SIZE), np.float32)
    chosen, amounts = np.empty(_SIZE, np.int64), np.empty(_SIZE, np.float32)
    for number in range(len(patches)):
        state[:] = 0
        for pixel in range(_SIZE):
            state[ATOMS + pixel] = patches[number, pixel]
            _add_scaled(state, transposed[pixel], patches[number, pixel])
        count = 0
        while count < _SIZE and _energy(state[ATOMS:]) > tolerance**2:
            atom = _largest(state[:ATOMS])
            new = basis[count]
            _orthogonalise(table[atom], basis[:count], atom, new)
            if new[atom] < _DEPENDENT:
                break
            scale = np.float32(1) / np.sqrt(new[atom])
            for x in range(len(new)):
                new[x] *= scale
            chosen[count], amounts[count] = atom, state[atom] * scale
            _add_scaled(state, new, -amounts[count])
            count += 1
        for step in range(count - 1, -1, -1):  # back-substitution
            atom = chosen[step]
            weight = codes[number, atom] = amounts[step] / basis[step, atom]
            for earlier in range(step):
                amounts[earlier] -= weight * basis[earlier, atom]
        for pixel in range(_SIZE):
            residuals[number, pixel] = state[ATOMS + pixel]


@kernel
def _add_scaled(total: np.ndarray, vector: np.ndarray, weight: float) -> None:
    for x in range(len(vector)):
        total[x] += weight * vector[x]


@kernel
def _orthogonalise(row: np.ndarray, basis: np.ndarray, atom: int, out: np.ndarray) -> None:
    """Remove from an atom's row its part along each basis vector, four at a time for speed."""
    for x in range(len(out)):
        out[x] = row[x]
    whole = len(basis) - len(basis) % 4
    for first in range(0, whole, 4):
        a, b, c, d = basis[first], basis[first + 1], basis[first + 2], basis[first + 3]
        along_a, along_b, along_c, along_d = a[atom], b[atom], c[atom], d[atom]
        for x in range(len(out)):
            out[x] = out[x] - along_a * a[x] - along_b * b[x] - along_c * c[x] - along_d * d[x]
    for rest in range(whole, len(basis)):
        _add_scaled(out, basis[rest], -basis[rest, atom])


@kernel
def _energy(vector: np.ndarray) -> float:
    a = b = c = d = np.float32(0)
    for x in range(_SIZE // 4):
        a += vector[4 * x] ** 2
        b += vector[4 * x + 1] ** 2
        c += vector[4 * x + 2] ** 2
        d += vector[4 * x + 3] ** 2
    return float((a + b) + (c + d))


@kernel
def _largest(products: np.ndarray) -> int:
    """The first index of the largest magnitude. As integer keys, the search is vectorised."""
    bits, best = products.view(np.int32), 0
    for x in range(ATOMS):
        best = max(best, (bits[x] & 0x7FFFFFFF) * ATOMS + (ATOMS - 1 - x))
    return ATOMS - 1 - best % ATOMS
