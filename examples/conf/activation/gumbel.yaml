# a(u) = u*cdf(u), for a lopsided distribution. For a(u) itself, write formula: in place of cdf:
cdf: exp(-exp(-u))
