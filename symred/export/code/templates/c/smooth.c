static int proceed(double t, double end, double *state, const Params *params)
{
    return integrate(t, end, (Span){t, end}, state, params);
}
