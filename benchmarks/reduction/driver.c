// Dormand and Prince's method of order 5 for an exported model, as a user of reduced.c would write it.
#include "reduced.c"

static const double C[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double A[7][6] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double E[7] = {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};

// Fills y[n][P] at times[n], from y[0], and lifts the last into u. Returns nonzero if it leaves the domain.
int follow(int n, const double *times, double (*y)[REDUCED_P], const double *atol, double *u)
{
    double k[7][REDUCED_P], now[REDUCED_P], next[REDUCED_P], t = times[0], wanted = (times[1] - t) / 10;
    for (int i = 0; i < REDUCED_P; i++) now[i] = y[0][i];
    if (reduced_rhs(t, now, NULL, k[0])) return 1;
    for (int out = 1; out < n; out++) {
        while (t < times[out]) {
            int last = wanted >= times[out] - t, outside = 0;
            double h = last ? times[out] - t : wanted, error = 1e-10;
            for (int s = 1; s < 7 && !outside; s++) {
                for (int i = 0; i < REDUCED_P; i++) {
                    next[i] = now[i];
                    for (int j = 0; j < s; j++) next[i] += h * A[s][j] * k[j][i];
                }
                outside = reduced_rhs(t + C[s] * h, next, NULL, k[s]);
            }
            if (outside) {
                if ((wanted = h / 4) < 1e-12 * (times[n - 1] - times[0])) return 1;
                continue;
            }
            for (int i = 0; i < REDUCED_P; i++) {
                double sum = 0;
                for (int s = 0; s < 7; s++) sum += E[s] * k[s][i];
                error = fmax(error, fabs(h * sum) / atol[i]);
            }
            if (error > 1 || !last) wanted = h * fmin(5, fmax(0.2, 0.9 * pow(error, -0.2)));
            if (error > 1) continue;
            t = last ? times[out] : t + h;
            for (int i = 0; i < REDUCED_P; i++) now[i] = next[i], k[0][i] = k[6][i];
        }
        for (int i = 0; i < REDUCED_P; i++) y[out][i] = now[i];
    }
    return reduced_lift(t, now, NULL, u);
}
