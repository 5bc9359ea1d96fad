"""NumPy's array functions whose own code doesn't work on tracers. Importing this registers them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from neural_ivp.from_scipy.interpolants import interp
from neural_ivp.from_scipy.tracers import (
    NUMPY_FUNCTIONS,
    Scalar,
    elementwise,
    is_traced,
    objects,
    refuse,
    settled,
    traced,
    written,
)
from neural_ivp.from_scipy.ufuncs import RULES, where

_LARGEST_SYSTEM = 12  # that np.linalg.solve may have when the matrix is traced


def _implements(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(implementation: Callable[..., Any]) -> Callable[..., Any]:
        NUMPY_FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _array(value: Any) -> Any:
    return traced(objects(value))


for _function in (np.real, np.imag, np.angle, np.sinc):
    NUMPY_FUNCTIONS[_function] = lambda x, f=_function: elementwise(RULES[f.__name__], x, plainly=f)


@_implements(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        refuse("np.where needs both its choices. Write np.where(condition, a, b).")
    return elementwise(where, condition, *choices)


@_implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


@_implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) > len(condlist) else 0
    return _select(condlist[::-1], values[::-1], default)  # the last piece that applies wins


@_implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **options: Any) -> Any:
    low, high = options.get("min", a_min), options.get("max", a_max)
    a = _array(a) if isinstance(a, list | tuple) else a
    a = a if low is None else np.maximum(a, low)
    a = a if high is None else np.minimum(a, high)
    return a if out is None else written(out, a)


@_implements(np.copyto)
def _copy_to(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    written(dst, _where(where, src, dst))


@_implements(np.putmask)
def _put_mask(a: Any, mask: Any, values: Any) -> None:
    _copy_to(a, np.resize(objects(values), np.shape(a)), where=mask)


@_implements(np.round, np.around)
def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    return np.divide(np.rint(a * 10.0**decimals), 10.0**decimals, out=out)


@_implements(np.nan_to_num, np.real_if_close)
def _unchanged(x: Any, *_: Any, **__: Any) -> Any:
    return x


@_implements(np.iscomplexobj)
def _is_complex(x: Any) -> bool:
    return any(
        item.term.is_complex if isinstance(item, Scalar) else isinstance(item, complex)
        for item in objects(x).flat
    )


@_implements(np.isrealobj)
def _is_real(x: Any) -> bool:
    return not _is_complex(x)


@_implements(np.zeros_like, np.empty_like)
def _zeros_like(a: Any, dtype: Any = None, shape: Any = None, value: Any = 0.0, **_: Any) -> Any:
    shape = np.shape(a) if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind not in "fcO":
        return np.full(shape, value, dtype)
    return traced(np.full(shape, value, object))


@_implements(np.matmul)
def matmul(a: Any, b: Any) -> Any:
    """The matrix product. With a matrix of numbers, the work is in proportion to its non-zeros."""
    a, b = settled(a), settled(b)
    if np.ndim(a) == 2 and np.ndim(b) in (1, 2) and not is_traced(a):
        a = np.asarray(a)
        rows, columns = np.nonzero(a)
        return sparse_product(a.shape, rows, columns, a[rows, columns], b)
    return traced(np.matmul(objects(a), objects(b)))


@_implements(np.dot)
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    if out is not None:
        return written(out, _dot(a, b))
    if np.ndim(a) in (1, 2) and np.ndim(b) in (1, 2):
        return matmul(a, b)
    return traced(np.dot(objects(a), objects(b)))


def sparse_product(shape: tuple[int, ...], rows: Any, columns: Any, values: Any, b: Any) -> Any:
    """Multiply `b` by the matrix that has these non-zero entries."""
    b = _array(b)
    product = traced(np.full((shape[0], *b.shape[1:]), 0.0, object))
    np.add.at(product, rows, values.reshape(-1, *[1] * (b.ndim - 1)) * b[columns])
    return product


@_implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = _array(x), {"axis": axis, "keepdims": keepdims}
    is_vector = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and is_vector):
        return np.sqrt(np.sum((abs(x) if _is_complex(x) else x) ** 2, **over))
    if not is_vector or ord <= 0:
        refuse(f"the norm with ord={ord} has no counterpart in formulas. Write it out.")
    return np.max(abs(x), **over) if ord == np.inf else np.sum(abs(x) ** ord, **over) ** (1 / ord)


@_implements(np.gradient)
def _gradient(f: Any, *spacing: Any, axis: int | None = None, edge_order: Any = 1) -> Any:
    if np.ndim(f) != 1:
        refuse("np.gradient is traced in one dimension only. Write the differences with slices.")
    return matmul(np.gradient(np.identity(len(f)), *spacing, axis=0, edge_order=edge_order), f)


@_implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    if not is_traced(a):
        return matmul(np.linalg.inv(settled(a)), b)
    # Givens rotations need no pivots, whose choice would be a branch on the state.
    b = _array(b)
    n, rows = len(b), traced(np.column_stack((objects(a), objects(b))))
    if n > _LARGEST_SYSTEM:
        refuse(
            f"it solves {n} linear equations whose matrix depends on t or y, and "
            f"{_LARGEST_SYSTEM} is the most. Give neural_ivp.solve the equations as they stand."
        )
    for j in range(n):
        for i in range(j + 1, n):
            p, q = rows[j, j], rows[i, j]
            if is_traced(q) or q != 0:
                length = _norm([p, q])
                upper = (np.conj(p) * rows[j] + np.conj(q) * rows[i]) / length
                rows[j], rows[i] = upper, (p * rows[i] - q * rows[j]) / length
    for j in reversed(range(n)):
        known = sum(rows[j, k] * rows[k, n:] for k in range(j + 1, n))
        rows[j, n:] = (rows[j, n:] - known) / rows[j, j]
    return rows[:, n:].reshape(b.shape)


@_implements(np.linalg.inv)
def _inverse(a: Any) -> Any:
    return _solve(a, np.identity(len(a))) if is_traced(a) else np.linalg.inv(settled(a))


@_implements(np.linalg.det)
def _determinant(a: Any) -> Any:
    if not is_traced(a):
        return np.linalg.det(settled(a))
    if len(a := _array(a)) > 4:
        refuse("a determinant that depends on t or y may have four rows at most.")
    if len(a) == 1:
        return a[0, 0]
    minors = (np.delete(a[1:], j, axis=1) for j in range(len(a)))
    return sum((-1) ** j * a[0, j] * _determinant(minor) for j, minor in enumerate(minors))


NUMPY_FUNCTIONS[np.interp] = interp
