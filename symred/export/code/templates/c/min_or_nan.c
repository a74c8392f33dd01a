static double min_or_nan(double a, double b)
{
    return isnan(a) || isnan(b) ? NAN : fmin(a, b);
}
