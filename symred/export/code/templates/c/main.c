int main(void)
{
    const Params params = defaults;
    const double step = interval(&params);
    double state[VARIABLES];
    memcpy(state, start, sizeof state);
    puts(@@heading);
    for (long row = 0;; row++) {
        printf("%.10g", row * step);
        for (int i = 0; i < VARIABLES; i++) printf(" %.10g", state[i]);
        puts("");
        if (row + 1 > until / step + 1e-6) return 0;
        if (!(step > 0) || !proceed(row * step, (row + 1) * step, state, &params)) {
            fprintf(stderr, "Stopped after t = %g. @@hint\n", row * step);
            return 1;
        }
    }
}
