// Prints what caller.py does. It is linked to reduced.c; with -DINCLUDED it includes that file instead.
#include <stdio.h>
#include <string.h>

#ifdef INCLUDED
#include "reduced.c"
#else
enum { REDUCED_P = 1, REDUCED_D = 2, REDUCED_K = 1 };
extern const char *const reduced_coordinates[], *const reduced_parameters[], *const reduced_variables[];
int reduced_rhs(double t, const double *y, const double *parameters, double *dydt);
int reduced_lift(double t, const double *y, const double *parameters, double *u);
int reduced_project(double t, const double *u, const double *parameters, double *y);
#endif

int main(void)
{
    double y[REDUCED_P] = {0.5}, c[REDUCED_K] = {0.25}, dydt[1], u[REDUCED_D], back[1], v[2], far[1] = {2};
    if (reduced_rhs(0, y, c, dydt) || reduced_lift(0, y, c, u) || reduced_project(0, u, c, back)) return 1;
    if (reduced_lift(0, y, NULL, v)) return 1;
    printf("%g %g %g %g %g %g %d\n", dydt[0], u[0], u[1], back[0], v[0], v[1], reduced_rhs(0, far, c, dydt));
    return strcmp(reduced_coordinates[0], "y") || strcmp(reduced_parameters[0], "c") || reduced_variables[2];
}
