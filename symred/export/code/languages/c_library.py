"""The parts of a C file that are the same for every model."""

MODULO = """
static double modulo(double a, double b)
{
    const double rest = fmod(a, b);
    return rest * b < 0 ? rest + b : rest;
}
"""
ENVIRONMENT = """
/* The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1. */
static double environment(int chain, double t)
{
    return t < sizeof *paths / sizeof **paths ? paths[chain - 1][(int)fmax(t, 0)] : -1;
}
"""
GENERATION = """
/* The next value of each variable, after the fast steps and the slow one. */
void rhs(double t, const double *state, const Params *params, double *out)
{
    double now[VARIABLES];
    for (int i = 0; i < VARIABLES; i++) now[i] = isnan(params->$repeat) ? NAN : state[i];
    for (int step = 0; step < params->$repeat; step++) {
        fast_step(t, now, params, out);
        memcpy(now, out, sizeof now);
    }
    slow_step(t, now, params, out);
}

/* The derivative of rhs in the variables. */
void jacobian(double t, const double *state, const Params *params, double *out)
{
    enum { N = VARIABLES };
    static double slope[N * N], product[N * N];
    double now[N], next[N];
    memcpy(now, state, sizeof now);
    for (int i = 0; i < N * N; i++) out[i] = isnan(params->$repeat) ? NAN : i % (N + 1) == 0;
    for (int step = 0; step <= params->$repeat; step++) {
        (step < params->$repeat ? fast_jacobian : slow_jacobian)(t, now, params, slope);
        memset(product, 0, sizeof product);
        for (int i = 0; i < N; i++)
            for (int k = 0; k < N; k++)
                for (int j = 0; j < N; j++) product[i * N + j] += slope[i * N + k] * out[k * N + j];
        memcpy(out, product, sizeof product);
        fast_step(t, now, params, next);
        memcpy(now, next, sizeof now);
    }
}
"""
SOLVE = """
static void swap(double *a, double *b)
{
    const double kept = *a;
    *a = *b;
    *b = kept;
}

/* Gaussian elimination: b becomes the solution of a*x = b, and a is used up. Returns its determinant. */
static double solve(int n, double *a, double *b)
{
    double determinant = 1;
    for (int k = 0; k < n; k++) {
        int pivot = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[pivot * n + k])) pivot = i;
        for (int j = k; j < n; j++) swap(&a[k * n + j], &a[pivot * n + j]);
        swap(&b[k], &b[pivot]);
        determinant *= pivot == k ? a[k * n + k] : -a[k * n + k];
        for (int i = k + 1; i < n; i++) {
            const double factor = a[i * n + k] / a[k * n + k];
            for (int j = k; j < n && factor != 0; j++) a[i * n + j] -= factor * a[k * n + j];
            b[i] -= factor * b[k];
        }
    }
    for (int i = n - 1; i >= 0; i--) {
        for (int j = i + 1; j < n; j++) b[i] -= a[i * n + j] * b[j];
        b[i] /= a[i * n + i];
    }
    return determinant;
}
"""
ROOTS = """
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

/* The implicit roots, followed from the last call or else from `anchor`. Past a fold they are NAN. */
void roots(double t, const double *state, const Params *params, double *out)
{
    static double last[POINT] = {NAN};
    double goal[GOAL] = {t}, point[POINT];
    memcpy(goal + 1, state, VARIABLES * sizeof *state);
    const int found = (!isnan(last[0]) && follow(last, goal, params, point)) || follow(anchor, goal, params, point);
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
"""
FLOW = """
enum { N = VARIABLES, ORDER = 6 };

/* Linearly implicit Euler steps, extrapolated, which suit stiff equations. Returns the error over the tolerance. */
static double attempt(double t, double h, const double *state, const Params *params, double least, double *next)
{
    static double slopes[N * N], a[N * N], table[ORDER][N];
    double change[N], error = 0;
    jacobian(t, state, params, slopes);
    for (int k = 0; k < ORDER; k++) {
        const double part = h / (k + 1);
        memcpy(table[k], state, sizeof change);
        for (int step = 0; step <= k; step++) {
            for (int i = 0; i < N * N; i++) a[i] = (i % (N + 1) == 0) - (isfinite(slopes[i]) ? part * slopes[i] : 0);
            rhs(t + (step + 1) * part, table[k], params, change);
            solve(N, a, change);
            for (int i = 0; i < N; i++) table[k][i] += part * change[i];
        }
        for (int j = k - 1; j >= 0; j--)
            for (int i = 0; i < N; i++)
                table[j][i] = table[j + 1][i] + (table[j + 1][i] - table[j][i]) * (j + 1) / (k - j);
    }
    for (int i = 0; i < N; i++) {
        next[i] = table[0][i];
        error += pow((table[0][i] - table[1][i]) / (1e-9 * fabs(next[i]) + least), 2) / N;
    }
    return sqrt(error);
}

static double interval(const Params *params)
{
    (void)params;
    return until / 100;
}

/* Move the state on from t to the end. Returns 0 if the solution does not get there. */
static int proceed(double t, double end, double *state, const Params *params)
{
    double h = end - t, size = 0, next[N];
    for (int i = 0; i < N; i++) size = fmax(size, fabs(start[i]));
    for (int round = 0; t < end; round++) {
        h = fmin(h, end - t);
        if (round == 100000 || t + h == t) return 0;
        const double error = attempt(t, h, state, params, 1e-12 * (size > 0 ? size : 1), next);
        if (error <= 1) {
            t = h == end - t ? end : t + h;
            memcpy(state, next, sizeof next);
        }
        h *= fmin(4, fmax(0.1, 0.8 * pow(error, -1.0 / ORDER)));
    }
    return 1;
}
"""
MAP = """
static double interval(const Params *params)
{
    (void)params;
    return $tick;
}

/* Take one step. Returns 0 if the next value is not finite. */
static int proceed(double t, double end, double *state, const Params *params)
{
    double next[VARIABLES];
    (void)end;
    rhs(t, state, params, next);
    memcpy(state, next, sizeof next);
    for (int i = 0; i < VARIABLES; i++)
        if (!isfinite(next[i])) return 0;
    return 1;
}
"""
MAIN = """
int main(void)
{
    const Params params = defaults;
    const double step = interval(&params);
    double state[VARIABLES];
    memcpy(state, start, sizeof state);
    puts($heading);
    for (long row = 0;; row++) {
        printf("%.10g", row * step);
        for (int i = 0; i < VARIABLES; i++) printf(" %.10g", state[i]);
        puts("");
        if (row + 1 > until / step + 1e-6) return 0;
        if (!(step > 0) || !proceed(row * step, (row + 1) * step, state, &params)) {
            fprintf(stderr, "Stopped after t = %g. $hint\\n", row * step);
            return 1;
        }
    }
}
"""
