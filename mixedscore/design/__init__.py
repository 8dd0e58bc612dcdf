"""The records of a model's data, and the stages that make them from text and a table.

formulaic does the numerical work: it multiplies coded variables into X and Z, and supplies `poly`,
`bs`, `scale`, the contrast matrices and its own transforms. The reading is ours, because formulaic
reads some R formulas differently without saying so.

- The parser: formulaic has no random terms, splits a formula at a bar, and adds a main effect
  for `%in%`.
- Operators and missing values: in Python `a^2` is an exclusive or, and `x > 0` is false for a
  missing `x`. One missing value would spoil a whole column of `scale`.
- Factors: formulaic keeps unused levels, reads a Boolean as a number, and gives ordered factors
  treatment contrasts.
- `ns` and high polynomials: it has no basis with the columns of `ns`, and its recurrence loses
  accuracy at a few dozen levels.
- What `power` keeps when it resizes a frame: formulaic's saved state covers only its own
  transforms, while `Learnt` covers `cut`, `mean`, `rank`, levels and the user's functions too.
"""
