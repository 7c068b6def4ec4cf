"""The usual assignments, written as a user would write them."""


def is_free(free, path, channel):
    for link in path:  # noqa: SIM110 (Numba has no generator expressions)
        if link >= 0 and not free[link, channel]:
            return False
    return True


def fit(free, paths, widths, kind):
    """On the first path with room: 0 is first-fit, 1 last-fit and 2 best-fit."""
    for path in range(len(paths)):
        channels, width = free.shape[1], widths[path]
        best, shortest, run = -1, channels + 1, 0
        for end in range(channels + 1):
            if end < channels and is_free(free, paths[path], end):
                run += 1
                continue
            if run >= width and (best < 0 or kind == 1 or (kind == 2 and run < shortest)):
                best, shortest = end - (width if kind == 1 else run), run
            run = 0
        if best >= 0:
            return path, best
    return -1, -1


def first_fit(free, paths, widths):
    return fit(free, paths, widths, 0)


def last_fit(free, paths, widths):
    return fit(free, paths, widths, 1)


def best_fit(free, paths, widths):
    return fit(free, paths, widths, 2)


def top_kept_for_wide(free, paths, widths):
    """First-fit, but a narrow call is refused the top two channels."""
    path, channel = fit(free, paths, widths, 0)
    if path >= 0 and widths[path] == 1 and channel >= free.shape[1] - 2:
        return -1, -1
    return path, channel


def first_place(free, paths, widths, places):
    for path in range(places.shape[0]):
        for channel in range(places.shape[1]):
            if places[path, channel]:
                return path, channel
    return -1, -1


def random_place(free, paths, widths, places, random):
    """The built-in "random": any place of the first path that has one."""
    for path in range(places.shape[0]):
        skipped = int(random * places[path].sum())
        for channel in range(places.shape[1]):
            if places[path, channel]:
                if skipped == 0:
                    return path, channel
                skipped -= 1
    return -1, -1
