/* The next value of each variable, after the fast steps and the slow one. */
void rhs(double t, const double *state, const Params *params, double *out)
{
    double now[VARIABLES];
    for (int i = 0; i < VARIABLES; i++) now[i] = isnan(params->@@repeat) ? NAN : state[i];
    for (int step = 0; step < params->@@repeat; step++) {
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
    for (int i = 0; i < N * N; i++) out[i] = isnan(params->@@repeat) ? NAN : i % (N + 1) == 0;
    for (int step = 0; step <= params->@@repeat; step++) {
        (step < params->@@repeat ? fast_jacobian : slow_jacobian)(t, now, params, slope);
        memset(product, 0, sizeof product);
        for (int i = 0; i < N; i++)
            for (int k = 0; k < N; k++)
                for (int j = 0; j < N; j++) product[i * N + j] += slope[i * N + k] * out[k * N + j];
        memcpy(out, product, sizeof product);
        fast_step(t, now, params, next);
        memcpy(now, next, sizeof now);
    }
}
