enum { MARKS = @@marks };

static int has_switched(const double *before, double t, const Params *params)
{
    double now[MARKS];
    switches(t, NULL, params, now);
    for (int i = 0; i < MARKS; i++)
        if (now[i] != before[i] && !(isnan(now[i]) && isnan(before[i]))) return 1;
    return 0;
}

/* The first switch after t, or else the end. Strides start short, so that they cannot skip a whole period. */
static double next_switch(double t, double end, double gap, const Params *params)
{
    double before[MARKS], left = t + gap, right = left;
    switches(left, NULL, params, before);
    while (!has_switched(before, right, params)) {
        if (right >= end - gap) return end;
        left = right;
        right = fmin(left + fmin(left - t, until / 4000), end - gap);
    }
    for (double middle; (middle = (left + right) / 2) > left && middle < right;) {
        if (has_switched(before, middle, params)) right = middle;
        else left = middle;
    }
    return right;
}

/* Integrate from each switch to the next. The rates are read a gap inside, since at a switch either side may apply. */
static int proceed(double t, double end, double *state, const Params *params)
{
    const double gap = 1e-14 * until;
    while (t < end) {
        const double stop = next_switch(t, end, gap, params);
        if (!integrate(t, stop, (Span){t + gap, stop - gap}, state, params)) return 0;
        t = stop;
    }
    return 1;
}
