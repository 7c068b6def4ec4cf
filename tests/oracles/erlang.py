"""Erlang's loss formula in 40 digits."""

import mpmath


@mpmath.workdps(40)
def precise_log_erlang_b(load, servers):
    """Sums the terms downwards from the servers, while they matter; a gamma function ends it."""
    load, count = mpmath.mpf(float(load)), mpmath.mpf(float(servers))
    if load < count + 5 * mpmath.sqrt(count) + 30:
        log_term = count * mpmath.log(load) - load - mpmath.loggamma(count + 1)
        series = mpmath.hyp1f1(1, count + 2, load, maxterms=10**7)
        return float(log_term - mpmath.log1p(-mpmath.exp(log_term) * load / (count + 1) * series))
    total, term = 0, mpmath.mpf(1)
    while count >= 1 and term > 1e-30:
        total, term, count = total + term, term * count / load, count - 1
    if count < 1:
        total += term * mpmath.gammainc(count + 1, load) * mpmath.exp(load) / load**count
    return float(-mpmath.log(total))
