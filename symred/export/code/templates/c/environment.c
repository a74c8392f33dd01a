static const int paths[][@@length] = {
@@paths
};

/* The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1. */
static double environment(int chain, double t)
{
    return t < sizeof *paths / sizeof **paths ? paths[chain - 1][(int)fmax(t, 0)] : -1;
}
