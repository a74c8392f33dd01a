enum { GOAL = 1 + VARIABLES, POINT = GOAL + ROOTS };  /* a point is time, the variables and the roots */

/* Divide b by the residuals' derivative in the roots, and return its determinant. */
static double divide(const double *point, const Params *params, double *b)
{
    double slopes[ROOTS][POINT - 1], a[ROOTS * ROOTS];
    residual_jacobian(point[0], point + 1, params, (double *)slopes);
    for (int i = 0; i < ROOTS * ROOTS; i++) a[i] = slopes[i / ROOTS][VARIABLES + i % ROOTS];
    return solve(ROOTS, a, b);
}

static double largest(const double *values)
{
    double most = 0;
    for (int i = 0; i < ROOTS; i++) most = isnan(values[i]) || fabs(values[i]) > most ? fabs(values[i]) : most;
    return most;
}

/* Solve in place, and return the determinant. A step that fails to halve may lead to another root: NAN. */
static double newton(double *point, const double *offset, double share, const Params *params)
{
    const double least = 1e-6 * largest(point + GOAL);
    double last = INFINITY, step[ROOTS];
    for (int round = 0; round < 12; round++) {
        residuals(point[0], point + 1, params, step);
        for (int i = 0; i < ROOTS; i++) step[i] -= share * offset[i];
        const double determinant = divide(point, params, step), length = largest(step);
        if (!isfinite(length) || !isfinite(determinant)) break;
        for (int i = 0; i < ROOTS; i++) point[GOAL + i] -= step[i];
        if (length <= (length >= last / 2 ? 1e-8 : 1e-13) * (largest(point + GOAL) + least)) return determinant;
        if (length > last / 2) break;
        last = length;
    }
    return NAN;
}

/* Move time and the variables to the goal, in strides over which the determinant changes little. */
static int follow(const double *origin, const double *goal, const Params *params, double *point)
{
    double offset[ROOTS], trial[POINT] = {0}, done = 0, stride = 1, before = divide(origin, params, trial);
    residuals(origin[0], origin + 1, params, offset);  /* not 0 if the parameters have changed */
    memcpy(point, origin, sizeof trial);
    for (int round = 0; round < 2000; round++) {
        const double reach = fmin(1, done + stride);
        for (int i = 0; i < POINT; i++) trial[i] = i < GOAL ? goal[i] + (1 - reach) * (origin[i] - goal[i]) : point[i];
        const double after = newton(trial, offset, 1 - reach, params);
        if (fabs(before / after - 1) < 0.6 && side * after >= 0) {
            memcpy(point, trial, sizeof trial);
            before = after, done = reach, stride *= 2;
            if (done == 1) return 1;
        } else if ((stride = (reach - done) / 2) < 1e-9 * fmax(done, 1e-9)) {
            break;
        }
    }
    return 0;
}

/* Follow the roots through time. If a switch bars the way, take up the jump at the goal's time. */
static int arrive(const double *origin, const double *goal, const Params *params, double *point)
{
    double later[POINT];
    memcpy(later, origin, sizeof later);
    later[0] = goal[0];
    return follow(origin, goal, params, point) || follow(later, goal, params, point);
}

/* The implicit roots, followed from the last call or else from `anchor`. Past a fold they are NAN. */
void roots(double t, const double *state, const Params *params, double *out)
{
    static double last[POINT] = {NAN};
    double goal[GOAL] = {t}, point[POINT];
    memcpy(goal + 1, state, VARIABLES * sizeof *state);
    const int found = (!isnan(last[0]) && arrive(last, goal, params, point)) || arrive(anchor, goal, params, point);
    if (found) memcpy(last, point, sizeof last);
    for (int i = 0; i < ROOTS; i++) out[i] = found ? point[GOAL + i] : NAN;
}

/* The derivative of each root in each variable, row by row. */
void root_slopes(double t, const double *state, const Params *params, double *out)
{
    double point[POINT] = {t}, slopes[ROOTS][POINT - 1], column[ROOTS];
    memcpy(point + 1, state, VARIABLES * sizeof *state);
    roots(t, state, params, point + GOAL);
    residual_jacobian(t, point + 1, params, (double *)slopes);
    for (int j = 0; j < VARIABLES; j++) {
        for (int i = 0; i < ROOTS; i++) column[i] = -slopes[i][j];
        divide(point, params, column);
        for (int i = 0; i < ROOTS; i++) out[i * VARIABLES + j] = column[i];
    }
}
