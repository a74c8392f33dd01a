static double modulo(double a, double b)
{
    const double rest = fmod(a, b);
    return rest * b < 0 ? rest + b : rest;
}
