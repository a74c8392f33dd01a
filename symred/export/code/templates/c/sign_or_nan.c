static double sign_or_nan(double a)
{
    return isnan(a) ? a : (a > 0) - (a < 0);
}
