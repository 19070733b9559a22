"""The band algorithms one column at a time, on ``a[j, k] = A[j + k, j]``."""

import numpy as np

from .config import jit


@jit
def cholesky(a: np.ndarray) -> int:
    n, w = a.shape
    for j in range(n):
        m = min(w, n - j)
        if not a[j, 0] > 0:
            return j
        a[j, 0] = np.sqrt(a[j, 0])
        x = a[j]
        for k in range(1, m):
            x[k] /= x[0]
        for k in range(1, m):
            y, s, c = a[j + k], x[k:], x[k]
            for i in range(m - k):
                y[i] -= c * s[i]
    return -1


@jit
def tangent(L: np.ndarray, a: np.ndarray) -> None:
    n, w = a.shape
    for j in range(n):
        m = min(w, n - j)
        x, d = L[j], a[j]
        d[0] /= 2 * x[0]
        for k in range(1, m):
            d[k] = (d[k] - x[k] * d[0]) / x[0]
        for k in range(1, m):
            y, s, t = a[j + k], x[k:], d[k:]
            c, e = x[k], d[k]
            for i in range(m - k):
                y[i] -= c * t[i] + e * s[i]


@jit
def _symmetric(z: np.ndarray, j: int, first: int, m: int, x: np.ndarray, y: np.ndarray) -> None:
    y[:] = 0
    for k in range(first, m):
        column, s, t, c = z[j + k, 1:], x[k + 1 :], y[k + 1 :], x[k]
        total = z[j + k, 0] * c
        for i in range(m - k - 1):
            total += column[i] * s[i]
        for i in range(m - k - 1):
            t[i] += column[i] * c
        y[k] += total


@jit
def adjoint(L: np.ndarray, a: np.ndarray) -> None:
    n, w = a.shape
    y = np.empty(w)
    for j in range(n - 1, -1, -1):
        m = min(w, n - j)
        _symmetric(a, j, 1, m, L[j], y)
        total = a[j, 0]
        for k in range(1, m):
            a[j, k] = (a[j, k] - y[k] - a[j + k, 0] * L[j, k]) / L[j, 0]
            total -= a[j, k] * L[j, k]
        a[j, 0] = total / (2 * L[j, 0])


@jit
def inverse(a: np.ndarray) -> None:
    n, w = a.shape
    y = np.empty(w)
    for j in range(n - 1, -1, -1):
        m = min(w, n - j)
        _symmetric(a, j, 1, m, a[j], y)
        total = 1 / a[j, 0]
        for k in range(1, m):
            total += y[k] * a[j, k] / a[j, 0]
            a[j, k] = -y[k] / a[j, 0]
        a[j, 0] = total / a[j, 0]


@jit
def multiply(z: np.ndarray, t: np.ndarray, out: np.ndarray) -> None:
    n, w = z.shape
    for j in range(n):
        _symmetric(z, j, 0, min(w, n - j), t[j], out[j])


@jit
def solve(L: np.ndarray, x: np.ndarray, transpose: bool) -> None:
    n, w = L.shape
    for step in range(n):
        j = n - 1 - step if transpose else step
        m = min(w, n - j)
        for r in range(len(x)):
            column, y = L[j, 1:], x[r, j + 1 :]
            if transpose:
                total = x[r, j]
                for k in range(m - 1):
                    total -= column[k] * y[k]
                x[r, j] = total / L[j, 0]
            else:
                x[r, j] /= L[j, 0]
                c = x[r, j]
                for k in range(m - 1):
                    y[k] -= c * column[k]
