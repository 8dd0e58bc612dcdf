"""From a prepared design and a response to the findings.

A call to score_test("y ~ x + (x | g)", data, "poisson") takes these steps.

1. `build_design` parses the formula, once, and reads the table into a `Design`.
2. `build_model` binds the Poisson family to its fixed part.
3. `PreparedDesign` turns each random term into a `Component`, which writes the term's covariance
   as a weighted sum of fixed matrices. `power` and `ranova` reuse it.
4. `PreparedDesign.fit` fits the null model and returns a `ScoreTest`. That is a `GlobalTest` here,
   and a `GivenTest` when the null keeps terms.
5. The model gives each row's U and V, and `statistics.py` sums them into scores.
6. `Supremum` maximizes the standardized scores over gamma, which gives the statistics.
7. `Compared` centres and tempers the scores, which gives the values that the p-values rest on.
8. `calibrate` picks a method. `Bootstrap` has the test draw, refit and score batches of responses.
9. Each `NullDistribution` gives its tail beyond the observed value, which is the p-value.
10. All of this goes into one `Findings` record, which the `ScoreTestResult` displays.
"""
