"""Logs of random plants whose true roles are known, open loop and under feedback."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal


class Simulated(NamedTuple):
    signals: np.ndarray
    inputs: np.ndarray
    set_points: np.ndarray  # no columns in open loop
    is_state: bool
    closed: bool


def excitation(rng, rows, kind):
    hold = int(rng.integers(3, max(rows // 25, 5)))
    if kind == "white":
        return rng.uniform(-1, 1, rows)
    if kind == "steps":
        return np.repeat(rng.uniform(-1, 1, rows), rng.integers(hold // 2 + 1, 2 * hold, rows))[:rows]
    if kind == "binary":
        return np.repeat(rng.choice([-1.0, 1.0], rows), hold // 3 + 1)[:rows]
    if kind == "sines":
        periods = rng.uniform(10, rows / 4, int(rng.integers(2, 12)))
        wave = sum(np.sin(2 * np.pi * np.arange(rows) / period + rng.uniform(0, 7)) for period in periods)
    else:
        wave = scipy.signal.lfilter([1], [1, -rng.uniform(0.6, 0.97)], rng.normal(size=rows))
    return wave / np.abs(wave).max()


def simulate(seed, rows=None, closed=None, is_state=None, kind=None, harsh=False):
    """What is not given is drawn. ``harsh`` adds fast and ringing plants, dead time, much noise and saturation."""
    rng, extra = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    fast, ringing, delayed, noisy, saturated = harsh & (extra.random(5) < 0.3)
    rows = rows or int(rng.choice([200, 600, 2000]))
    closed = rng.random() < 0.35 if closed is None else closed
    is_state = rng.random() < 0.4 if is_state is None else is_state
    m = int(rng.choice([1, 1, 2]))
    n = m + int(rng.integers(0 if is_state else 1, 4))
    # Lags in series, with some coupling back. Under feedback the last may integrate, or be unstable.
    rates = np.exp(rng.uniform(np.log(0.02), np.log(0.5))) * rng.uniform(0.4, 2, n)
    rates = np.minimum(rates * (5 if fast else 1), 2.5)
    F = np.diag(-rates) + np.diag(rates[m:], -m) + 0.15 * rates[:, None] * rng.normal(size=(n, n))
    F += 3 * ringing * (np.diag(rates[m:], -m) - np.diag(rates[m:], m))
    growth = np.linalg.eigvals(F).real.max()
    F -= np.eye(n) * (growth - rng.choice([0, 0.01]) if closed and rng.random() < 0.5 else max(growth + 0.005, 0))
    G = rates[:, None] * (np.eye(n, m) + 0.2 * rng.normal(size=(n, m)))
    A, B = np.hsplit(scipy.linalg.expm(np.block([[F, G], [np.zeros((m, n + m))]]))[:n], [n])
    C = np.eye(n) if is_state else np.eye(n)[n - min(int(rng.integers(m, m + 2)), n - 1) :]
    noise = 0.0 if is_state else 10 ** rng.uniform(-3.5, -1.7) + 0.04 * noisy
    load = 10 ** rng.uniform(-2.5, -1) * rates * (4 if noisy else 1)
    delay = int(extra.integers(1, 15)) if delayed and not closed and not is_state else 0

    kinds = ["white", "steps", "steps", "binary", "sines", "coloured"]
    kind = kind or rng.choice(kinds[:4] if closed else kinds)
    drive = np.column_stack([excitation(rng, rows, kind) for _ in range(m)])
    wanted = np.column_stack([excitation(rng, rows, "steps") for _ in range(m)])
    rest = np.linalg.pinv(np.block([[A - np.eye(n), B], [np.eye(n)[-m:], np.zeros((m, m))]]))[:, n:]
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(n), 10 ** rng.uniform(-1.5, 0) * np.eye(m))
    K = np.linalg.solve(0.3 * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    if np.abs(np.linalg.eigvals(A - B @ K)).max() >= 0.999:
        return simulate(seed + 10**6, rows, closed, is_state, kind, harsh)
    S = scipy.linalg.solve_discrete_are(A.T, C.T, np.diag(load**2), (noise**2 + 1e-12) * np.eye(len(C)))
    L = S @ C.T @ np.linalg.inv(C @ S @ C.T + (noise**2 + 1e-12) * np.eye(len(C)))
    dither = rng.uniform(0.1, 0.6)

    x, estimate, y, u = np.zeros(n), np.zeros(n), np.zeros((rows, len(C))), drive.copy()
    w, v = load * rng.uniform(-1, 1, (rows, n)), noise * rng.normal(size=y.shape)
    for t in range(rows):
        y[t] = C @ x + v[t]
        if closed:
            estimate += L @ (y[t] - C @ estimate)
            target = rest @ wanted[t]
            u[t] = target[n:] - K @ (estimate - target[:n]) + dither * drive[t]
            u[t] = np.clip(u[t], -1.5, 1.5) if saturated else u[t]
            estimate = A @ estimate + B @ u[t]
        x = A @ x + B @ u[max(t - delay, 0)] + w[t]
    if noise and rng.random() < 0.4:
        y = np.round(y / (2 * noise)) * 2 * noise
    gain, offset = 10 ** rng.uniform(-1, 2), rng.choice([0, 5])
    return Simulated(gain * (y + offset), 3 * u + offset, gain * (wanted[:, : m * closed] + offset), is_state, closed)


def anonymous_log(seed, path):
    """Write a log with meaningless names, shuffled columns, and some that are no signals. Returns each one's role."""
    rng = np.random.default_rng([seed, 2])
    log = simulate(seed, harsh=seed % 2 == 1)
    count, y, u = len(log.signals), log.signals[:, -1], log.inputs[:, 0]
    columns = [("time", 0.1 * np.arange(count) + rng.uniform(0, 0.005, count))]
    columns += [("output", column) for column in log.signals.T] + [("input", column) for column in log.inputs.T]
    extras = [np.arange(count) % 256, y > np.quantile(y, 0.8), np.arange(count) > count // 3, np.roll(u, 1)]
    extras[-1][0] = u[0]
    columns += [("not used", column) for column in extras if rng.random() < 0.2]
    if log.closed and rng.random() < 0.6:
        columns += [("not used", column) for column in log.set_points.T]
        columns += [("not used", log.set_points[:, -1] - y)] * (rng.random() < 0.3)
    columns = [columns[i] for i in rng.permutation(len(columns))]
    if rng.random() < 0.2:
        columns.append(("not used", 1.8 * y + 32))
    header = ",".join(f"c{i + 1}" for i in range(len(columns)))
    np.savetxt(path, np.column_stack([column for _, column in columns]), "%.9g", ",", header=header, comments="")
    return log, [role for role, _ in columns]
