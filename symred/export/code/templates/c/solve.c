static void swap(double *a, double *b)
{
    const double kept = *a;
    *a = *b;
    *b = kept;
}

/* Gaussian elimination: b becomes the solution of a*x = b, and a is used up. Returns its determinant. */
static double solve(int n, double *a, double *b)
{
    double determinant = 1;
    for (int k = 0; k < n; k++) {
        int pivot = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[pivot * n + k])) pivot = i;
        for (int j = k; j < n; j++) swap(&a[k * n + j], &a[pivot * n + j]);
        swap(&b[k], &b[pivot]);
        determinant *= pivot == k ? a[k * n + k] : -a[k * n + k];
        for (int i = k + 1; i < n; i++) {
            const double factor = a[i * n + k] / a[k * n + k];
            for (int j = k; j < n && factor != 0; j++) a[i * n + j] -= factor * a[k * n + j];
            b[i] -= factor * b[k];
        }
    }
    for (int i = n - 1; i >= 0; i--) {
        for (int j = i + 1; j < n; j++) b[i] -= a[i * n + j] * b[j];
        b[i] /= a[i * n + i];
    }
    return determinant;
}
