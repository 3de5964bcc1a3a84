"""A gauge's closed window to its `load` message."""

from dsp.flags import Flag
from monitor.signals.windows import LoadWindow
from monitor.stats.fatigue import account, has_gaps
from streaming import Message


def load_messages(window: LoadWindow) -> list[Message]:
    """Count the window's cycles. The totals are saved first, so that no restart can step them back."""
    config, store, end_ns = window.config, window.store, window.end_ns
    counted_ns = (store.load("fatigue-load") or {}).get("last_ns")
    table = account(
        store,
        "load",
        config.fatigue,
        window.time_ns,
        window.loads,
        end_ns - round(config.window * 1e9),
        end_ns,
        # Ranges in two scales cannot be added up.
        model={"unit": config.unit, "scale": abs(config.scale)},
        save=True,
        is_counted=window.is_reread and counted_ns is not None and counted_ns >= end_ns,
        period_ns=round(1e9 * (window.period_s or 0)),
    )
    flags = {
        "filling": window.flags & Flag.FILLING,
        "load_gaps": has_gaps(table, (end_ns - window.from_ns) / 1e9),
        "no_clock": window.flags & Flag.NO_CLOCK,
    }
    body = {"unit": config.unit, "window_s": config.window, "samples": len(window.loads), **table}
    body["flags"] = [flag for flag, is_set in flags.items() if is_set]
    return [Message("load", window.site, window.name, end_ns, body)]
