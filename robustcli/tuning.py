"""The constants that change answers, and what set them.

"Set on" names the benchmarks that were in view when a value was chosen, so those flatter it. None
comes from a systematic search. They are read when they are used, so a benchmark can vary one by
assigning to it. Tolerances and the sizes of work arrays stay beside their code.
"""


class SelectionTuning:
    """Which model is fitted to the runs."""

    # Set with the functions of `fits` and `make accuracy` in view.
    good_enough = 1e-8  # of the variance left unpredicted; no other model would do much better
    near_rounding = 1e-6  # of the same; below it, the likelihood also gains from rounding
    noticeable = 1e-4  # of the same; above it, a kink is looked for
    heavy_tails = 5.0  # the kurtosis of residuals that suggests a kink; a normal's is 3
    thorough_below = 60  # points; from then on, a rival is fitted only if a first look promises
    promising = 0.03  # of log likelihood per point, which a climb may well make up
    most_choice_points = 500  # rival models are compared on no more
    most_likelihood_points = 1000  # hyperparameters are learnt from no more
    close = 0.2  # of the usual distance between neighbours; without noise, closer ones count as one
    points_per_bend = 6  # for each input, before its correlation length may vary
    evidence_per_bend = 1.0  # the gain in log likelihood that this must bring, for each input
    usual_bend = 1.0  # the std of a normal prior, which keeps few points from overfitting
    direct_must_win_by = 10.0  # a factor in 1 - Q2, which flatters a direct std model at the edges

    # For many inputs, set on the functions of tests/test_many_factors.py and others like them.
    many_inputs = 13  # from which on they are screened
    cost_of_input = 2.0  # of log likelihood; by chance, a slope gains this about once in 100
    least_score = 1.0  # in standard errors, for which an input is tried
    entering_scale = 0.4  # per range; all inputs restart from it in a leap
    leaps = ((2, 0.0), (8, 0.0), (4, 0.5))  # how many inputs enter, and the share that leaves
    points_for_one_start = 8  # for each input; with fewer, selection also starts from no input
    trend_must_win_by = 3.0  # a factor in the expected 1 - Q2; wrong choices won by up to 1.6
    telling_term = 3.0  # standard errors, from which a term of the trend shows an effect
    most_trend_share = 0.75  # an additive trend is tried with up to so many terms for each point

    # By judgement, and checked on `noise`.
    evidence_if_random = 1.0  # the gain in log likelihood that a noise term must bring
    evidence_if_deterministic = 5.0  # the same, if the simulator takes no seed
    by_chance = 0.03  # the share by which a rough kernel must win in noise
    residuals_for_a_shape = 300  # with fewer, noise is taken as normal

    # For the clustered runs of `refine`, set on `sequential` and `supply_chain`.
    close_in_clusters = 0.06  # as `close`; the clusters hold what is known of the optimum
    contradiction = 1.5  # the factor by which clusters may raise the process variance unchallenged
    usual_deviation = 0.7  # the prior std of a log correlation length about their mean
    cost_of_idleness = 4.0  # of log likelihood, for each input that is dropped
    remoteness = 4.0  # the further noise one box width away, in stds of a run's own
    fewest_near = 60  # runs on which a local fit is judged
    tolerated_misfit = 1.25  # their mean squared standardized residual

    # For the compression of a limited output, set on `limits` and `supply_chain`.
    first_scale = 0.5  # of the results' root mean square distance from the limits
    near_share = 0.4  # of the results, on whose exact values a model is judged
    evidence_to_compress = 4.0  # in log likelihood
    fewest_noise_stds = 2.0  # a smaller scale would bend the noise, and so shift the mean
    most_shift = 0.1  # of the mean, in stds of the noise


class LatentTuning:
    """When an output is modelled through a transform, a censoring or a step."""

    # Set on the problems of `hard` that are not kept aside, and on `make accuracy`.
    runs_per_likeness = 4  # for each parameter of how alike categories are; by judgement
    fewest_points = 8
    sharp_enough = 1e-3  # errors, over the range of the results' outer tenth: no transform is tried
    evidence = 3.0  # in log density at left-out runs, which a transform or a second bound must gain
    evidence_per_point = 0.2  # and further for each run, which is errors a fifth smaller
    skew_per_point = 0.12  # the same in the results' histogram, before a transform is tried
    hopeless_per_point = 0.5  # a first trial that loses more is not given better bounds
    most_error_growth = 1.25  # in the output's own units, which a transform may cost
    least_bending = 10.0  # a transform's largest slope over its smallest: the results span a decade
    most_noise = 0.3  # a std on the logarithmic scale; above it, the mean depends on its shape
    sure_across = 0.01  # 1 - Q2, below which a transformed table is interpolated between scenarios
    clear_gap = 3.0  # in stds of the results on either side; then the smooth model must win clearly
    share_in_gap = 0.06  # of the results, which may lie on a step itself
    miss_for_kinks = 0.01  # of the results' std; below it, no hinges are looked for
    share_for_kinks = 0.4  # of the best model's mean error, below which hinges are taken
    most_hinges = 6
    least_freedom = 0.4  # the share of the runs that the hinges' parameters must leave
    negligible_miss = 1e-4  # of the results' std; below it, no rest or step is looked for
    share_of_miss = 0.7  # of the smooth model's mean error, below which a kink or a step is taken


class Placement:
    """Where a design and a quadrature rule put their points."""

    # Set with the problems of `make accuracy` and `risk` in view.
    edge_pull = 0.8  # 0 spaces a design's levels evenly, and 1 as Chebyshev's nodes
    decay = 0.6  # the factor by which each further degree counts less in a rule's moments
    extra_variance = 2.0  # shared among a dense rule's factors: fuller tails, at little cost

    # By judgement: the window is wide enough for a gradient, and its bias is of second order.
    window = 0.05  # of the nearer tail's probability, each way, for `quantile` and `prob`

    # For a history's extreme rows. Set so that at most 3 normal samples in 1,000 get a further
    # scenario, and checked on lognormal, Student and Pareto samples of 20 to 1,000,000 rows.
    outlier_level = 1e-3  # of Rosner's test, shared among the columns
    hidden_variance = 0.01  # of the other rows' variance, which a stratum's extremes may hide
    hidden_distance = 6.0  # of their std, by which an extreme may lie from its stratum's mean
    extra_strata = 0.5  # of the cells: the most that a design adds, or 4 a column if that is more


class RareTuning:
    """Tails that need importance sampling."""

    # By judgement, and checked on `rare`.
    rare = 0.01  # the dense rule has some forty scenarios in a tail of this size
    relative_error = 0.02  # of a tail's probability, at which a rule has enough scenarios
    least_chance = 1e-12  # where the walk into a tail ends
    shares = (0.2, 0.1, 0.2)  # of a rule: for the bulk, the way to the tail, and all of the tail
    far_radius = 5.0  # in normal scores, to which a wide sample looks for further parts of a tail

    # For a frontier over a chance of failure.
    least_shown = 1e-9
    decades_beyond = 3  # the study's own limit


class Calibration:
    """How wide the errors are taken to be."""

    # With p parameters and n points, real errors were about 1 + 5 p / n times the formula's, on
    # random smooth functions of 1 to 5 inputs and on `coverage`'s reactor.
    widening = 5.0
    widening_with_noise = 2.0  # a noise term leaves less to overfit
    most_freedom = 8  # of Student's tails, without noise
    lasting_roughness = 0.15  # of the variance of detail, in a statistic; set on `hard`'s `trucks`

    # For `confirm`. The first is Cochran's rule. The rest are by judgement, and the tests simulate
    # how often the verdicts that follow are wrong.
    runs_per_skewness = 25  # times its square: the runs that a t-interval needs
    skewness_errors = 2.0  # standard errors, beyond which a sample's own skewness counts
    least_stratified_runs = 30  # that a worst case may take at a decision, or `runs` if more
    neighbour_step = 0.02  # of a continuous decision's range


class SequentialTuning:
    """Which runs `refine` makes, and the answer that is drawn from them."""

    # The paper's rule, and our reading of what it leaves open: Wan, Pekny and Reklaitis (2005).
    separation = 3.0  # times their summed standard errors, by which a node must beat its sibling
    exploring_share = 0.25  # of the design's size, over which variance gives way to improvement

    # Set on `sequential`.
    likely_gain = 0.3  # in standard errors, for which the model's own optimum is run
    polishing_every = 4  # steps, one of which stays in the best valley
    settled = 1e-3  # of the objective's std: below this gain, other valleys are tried
    exhausted = 1e-6  # and below this one, the gaps between the runs
    hopeful = 5e-3  # of a valley's gap to the best, which it must promise to close
    doubt = 2.0  # standard errors by which a scenario may be worse than predicted

    # Set on `supply_chain` and `limits`.
    shrink = 0.8  # of the box, in a step that renews the model
    grow = 1.1  # the same, where the noise drowns the signal
    signal_over_noise = 1.2  # below it the box stops shrinking, and below half of it grows
    gaining = 0.3  # of the objective's std in the box: a gain that keeps the box's size
    most_local_runs = 600  # times the replications, in a step's model of a reduced box
    growth_between_choices = 1.5  # of the runs, before the kind of model is chosen again
    moved_at_once = 8  # with dozens of decisions, moving all of them seldom helps
    cloud = (0.25, 0.375)  # the least and the most std of a wide move, in widths of the box
    aimed = 2  # the points of a spread batch that stay as they were chosen
    centres = (1.0, 0.4)  # of the way from the best decisions to the most promising
    too_unsure = 3.0  # an answer's standard error, over that at the best tried decision
    sure_enough = 2.0  # the same, where it retreats to; without noise, its errors from a limit
    many_decisions = 5  # from which on an answer in noise stays in the runs' convex hull

    # By judgement.
    failure_sharpness = 4  # s in P(success) = (1 + (to a success / to a failure)^s)^-s


class BudgetTuning:
    """How `budget` is spent, and when it stops."""

    # Set on the problems of `budget` that are not kept aside.
    first_per_input = 4  # the first design has so many runs for each input, and as many again
    most_in_first = 0.5  # of the budget
    growth = 0.15  # of the runs so far, which a step adds
    growth_between_choices = 1.3  # of the runs; until then, a fit starts from the last
    exploring_every = 4  # runs, one of which fills the widest gap; twice as many test a verdict
    rivals = 8  # that are drawn at each step
    most_threat = 10.0  # in tolerances; a larger regret does not make a rival likelier to be drawn
    radii = (0.01, 0.3)  # of the moves that make candidates of the rivals
    share_of_leeway = 0.3  # to which doubt must fall for a stop, so that the verdict stands
    fewest_per_input = 3  # runs, and as many again; with fewer, a model may fit by chance
    widening_far_off = 2.0  # of the errors, for the claim that nothing is feasible
    fewest_forecasts = 6  # on which a surprise or a stop rests
    most_surprise = 10.0  # in standard errors, for one run
    borne_out = 1.5  # the most surprise at which fresh runs confirm a model


class FrontierTuning:
    """Several objectives. Each is counted in shares of its range on the frontier."""

    # All by judgement, and checked on `frontiers`.
    least_range = 1e-3  # of an objective's spread over the decisions
    least_trade_off = 1e-3  # the least gain in one objective that is worth a loss of 1 in another
    smoothing = 1e-3  # of the maximum over the objectives
    probes_per_objective = 3  # the points within a frontier at which it is judged


class WarningThresholds:
    """When a user is warned. They change no number in a table."""

    # All by judgement.
    poor_q2 = 0.9
    large_miss = 0.15  # of the range; twice that at an edge, where leaving out extrapolates
    visible = 2e-3  # of the variance, which is an error of 4.5% of the std
    noisy = 0.02  # of the std of the observed values
    unexplored = 0.25  # of a decision's range, at either end, with no run
    overconfident = 3.0  # the root mean square of the standardized residuals
    uncovered = 0.1  # of a factor's probability, beyond the runs
    suspicious = 3.5  # standard errors, by a model that the run itself may have spoilt
    wild = 10.0  # standard errors, by a model of its neighbours alone
    times_worst = 5.0  # that model's worst miss, which a wild run must also pass
    extrapolation = 0.1  # of a decision's range, between the optimum and the runs
    idle = 1e-5  # of the variance that the decisions cause, or that the environment does
    beyond_runs = 0.5  # of a rare tail's probability, outside the range of the runs
    probably = 0.8  # the share of draws that break a limit
