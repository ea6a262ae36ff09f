/* beam.py for AUTO, with its exact Jacobian. Two more variables, an oscillator, stand for the forcing.
   arrays.h, which auto.py writes, has the sizes and the matrices. */
#include <string.h>
#include "auto_f2c.h"
#include "arrays.h"

#define J(i, j) dfdu[(i) + (j) * ndim]

int func(integer ndim, const doublereal *u, const integer *icp, const doublereal *par, integer ijac,
         doublereal *f, doublereal *dfdu, doublereal *dfdp)
{
    double force[N] = {0}, tangent[N][N], c = u[2 * N], s = u[2 * N + 1], off = 1 - c * c - s * s;
    if (ijac) memset(tangent, 0, sizeof tangent);
    for (int first = -3; first < N; first += 3) {
        int low = first < 0 ? 3 : 0, high = first + 6 > N ? 3 : 6;
        double Sq[6] = {0}, sag = 0, whole = 0;
        for (int i = low; i < high; i++) {
            for (int j = low; j < high; j++) Sq[i] += S[i][j] * u[first + j];
            sag += Sq[i] * u[first + i] / 2;
            whole += strain[i] * u[first + i];
        }
        whole += sag;
        for (int i = low; i < high; i++) {
            force[first + i] += sag * strain[i] + whole * Sq[i];
            for (int j = low; ijac && j < high; j++)
                tangent[first + i][first + j] += Sq[i] * (strain[j] + Sq[j]) + strain[i] * Sq[j] + whole * S[i][j];
        }
    }
    for (int i = 0; i < N; i++) {
        f[i] = u[N + i];
        f[N + i] = load[i] * c;
        for (int j = 0; j < N; j++) f[N + i] -= K[i][j] * (u[j] + DAMPING * u[N + j]) + W[i][j] * force[j];
    }
    f[2 * N] = c * off - par[0] * s;
    f[2 * N + 1] = s * off + par[0] * c;
    if (!ijac) return 0;

    memset(dfdu, 0, ndim * ndim * sizeof *dfdu);
    for (int i = 0; i < N; i++) {
        J(i, N + i) = 1;
        J(N + i, 2 * N) = load[i];
        for (int j = 0; j < N; j++) {
            J(N + i, j) = -K[i][j];
            J(N + i, N + j) = -DAMPING * K[i][j];
            for (int k = j < 5 ? 0 : j - 5; k < N && k <= j + 5; k++) J(N + i, j) -= W[i][k] * tangent[k][j];
        }
    }
    J(2 * N, 2 * N) = off - 2 * c * c;
    J(2 * N, 2 * N + 1) = -2 * c * s - par[0];
    J(2 * N + 1, 2 * N) = -2 * c * s + par[0];
    J(2 * N + 1, 2 * N + 1) = off - 2 * s * s;
    if (ijac == 1) return 0;

    memset(dfdp, 0, ndim * sizeof *dfdp);
    dfdp[2 * N] = -s;
    dfdp[2 * N + 1] = c;
    return 0;
}

int stpnt(integer ndim, doublereal t, doublereal *u, doublereal *par)
{
    par[0] = FIRST;
    return 0;
}

int pvls() { return 0; }
int bcnd() { return 0; }
int icnd() { return 0; }
int fopt() { return 0; }
