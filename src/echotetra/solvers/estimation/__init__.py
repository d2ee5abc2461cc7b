"""The one estimator of stations, clocks and errors, to which a model of the satellite is handed.

Read in this order: `equations` is what a model supplies, `kinds` lists the errors, and `cameras`
numbers those that are unknowns. `elimination` and `batches` solve the linear equations, `sizes`
and `blunders` judge the residuals, and `estimator` is the loop around them all.
"""
