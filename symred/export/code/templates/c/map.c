static double interval(const Params *params)
{
    (void)params;
    return @@tick;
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
