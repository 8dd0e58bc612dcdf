"""The steps that adjust the paper's score: centring for the fit, and tempering uneven clusters.

Each kind of term is tempered in its own way. The adjusted score may peak at another gamma than the
paper's.

- Slopes: cluster i has the information A_i = Z_i' W Z_i. The columns are recombined so that the
  mean A_i is the identity, and Z_i becomes Z_i (I + kappa A_i)^(-1/2). So shifting or rescaling a
  slope in an unstructured term still changes nothing.
- Independent effects, as in `diag`: each column gets its own factor in each cluster.
- A known matrix K, or each of a pedigree's three: it becomes K (I + kappa W K)^-1, with kappa from
  the eigenvalues that the fit leaves. If that is too large, or would fill in a sparse matrix, each
  member gets one factor.
- A kernel within groups, such as `ar1`: groups of about the same size and information share a
  factor. The factors depend on the range, so the adjusted score is searched over up to 32
  well-spread values of gamma. A value whose score is more skewed is discounted a little.
- A single series or field has no clusters, and is only centred.
"""
