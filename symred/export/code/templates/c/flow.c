enum { N = VARIABLES, ORDER = 6 };
typedef struct { double first, last; } Span;  /* the times at which the rates may be read */

/* Linearly implicit Euler steps, extrapolated, which suit stiff equations. Returns the error over the tolerance. */
static double attempt(double t, double h, Span span, const double *state, const Params *params, double least,
                      double *next)
{
    static double slopes[N * N], a[N * N], table[ORDER][N];
    double change[N], error = 0;
    jacobian(fmax(t, span.first), state, params, slopes);
    for (int k = 0; k < ORDER; k++) {
        const double part = h / (k + 1);
        memcpy(table[k], state, sizeof change);
        for (int step = 0; step <= k; step++) {
            for (int i = 0; i < N * N; i++) a[i] = (i % (N + 1) == 0) - (isfinite(slopes[i]) ? part * slopes[i] : 0);
            rhs(fmin(fmax(t + (step + 1) * part, span.first), span.last), table[k], params, change);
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
static int integrate(double t, double end, Span span, double *state, const Params *params)
{
    double h = end - t, size = 0, next[N];
    for (int i = 0; i < N; i++) size = fmax(size, fabs(start[i]));
    for (int round = 0; t < end; round++) {
        h = fmin(h, end - t);
        if (round == 100000 || t + h == t) return 0;
        const double error = attempt(t, h, span, state, params, 1e-12 * (size > 0 ? size : 1), next);
        if (error <= 1) {
            t = h == end - t ? end : t + h;
            memcpy(state, next, sizeof next);
        }
        h *= fmin(4, fmax(0.1, 0.8 * pow(error, -1.0 / ORDER)));
    }
    return 1;
}
