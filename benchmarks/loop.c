/* The recursion for the heat kernel in d = 1 with sigma = tanh and Y0 = 1. Times are sorted and distinct. */
#include <math.h>

static double heat_sum(long count, double now, double here, const double *restrict t, const double *restrict x,
                       const double *restrict weight) {
    double sum = 0.0;
    for (long j = 0; j < count; j++) {
        double inverse = 0.25 / (now - t[j]), offset = here - x[j];
        sum += weight[j] * exp(-offset * offset * inverse) * sqrt(inverse * M_1_PI);
    }
    return sum;
}

/* Y(1, 0). */
double solve(long n, const double *t, const double *x, const double *z, double *weight) {
    for (long i = 0; i < n; i++)
        weight[i] = z[i] * tanh(1.0 + heat_sum(i, t[i], x[i], t, x, weight));
    return 1.0 + heat_sum(n, 1.0, 0.0, t, x, weight);
}
