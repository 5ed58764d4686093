"""The complete equations of arXiv:1703.04435, term by term, on a two-dimensional K grid.

The variables and their indices are the paper's: M, Y, N, Q_Y, Ȳ, Q_N and N̄ in a sample of finite area, with
the source terms β and b of its appendix. A grid point stands for area × weight states and K = 0 for one.
Nothing is imported from the package. These slips of the printed paper are corrected:

- b̄ of types I and III carries no extra N_Mn/V;
- the drive of Q_N holds the Hermitian conjugate of Q_Y, so the impurity indices swap;
- the stray indices of b and b̄ of type III follow the pattern of the sd term;
- the correlations precess in the same field as the impurities, that of the carriers included.

In the subscripts, x, y, w are (state, K); k, l, j are electron spins; u, v, t are hole spins; m, n, o, p are
impurity spins; i is a Cartesian axis.
"""

from functools import partial

import numpy as np

HBAR = 0.6582119569509067
AREA = 1e12

ein = partial(np.einsum, optimize=True)


def spin_matrices(spin):
    m = np.arange(spin, -spin - 1, -1)
    up = np.sqrt(spin * (spin + 1) - m * (m + 1)) * (m[:, None] == m + 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


def form_factors(states, wave_vectors, eta):
    """f[(x1, K1), (x2, K2)] = ∫d²r exp(-i η (K1 - K2)·r) φ_x1* φ_x2, summed over the plane."""
    points, weights = np.polynomial.legendre.leggauss(100)
    radius, angle = 160 * ((points + 1) / 2) ** 2, np.arange(96) * 2 * np.pi / 96
    element = np.outer(radius * 160 * (points + 1) / 2 * weights, np.full(96, 2 * np.pi / 96)).ravel()
    position = np.array([np.outer(radius, np.cos(angle)).ravel(), np.outer(radius, np.sin(angle)).ravel()])
    waves = np.exp(1j * eta * wave_vectors @ position)
    orbitals = [np.outer(radial(radius), np.exp(1j * ell * angle)).ravel() for _, ell, radial in states]
    functions = np.concatenate([orbital * waves for orbital in orbitals])
    return (functions.conj() * element) @ functions.T


class CompleteEquations:
    """In meV, nm and ps.

    `states` lists (energy, l, R(r)). `light(t)` is E·M for the first state, indexed [l, v], per √area.
    `zeeman` holds the vectors ħω of electron, hole and impurity in the external field.
    """

    def __init__(
        self, *, states, wave_numbers, weights, angles, dispersion, eta_e, eta_h, hole_spin, hole_energies,
        impurity_spin, impurity_state, impurity_density, width, z, dz, j_sd, j_pd, j0_e, j0_h, zeeman, light,
    ):  # fmt: skip
        turn = np.exp(2j * np.pi * (np.arange(angles) + 0.3) / angles)
        plane = np.append(0, np.outer(wave_numbers, turn))
        vectors = np.column_stack([plane.real, plane.imag])
        self.count = np.tile(np.append(1, np.repeat(AREA * weights / angles, angles)), len(states))
        self.kinetic = np.tile(dispersion * abs(plane) ** 2, len(states))
        exciton = np.repeat([energy for energy, _, _ in states], len(plane))
        self.energy = (exciton + self.kinetic)[:, None] + hole_energies  # [x, v]
        origin = np.array([radial(np.zeros(1))[0] for _, _, radial in states])
        self.dipole = np.outer(origin / origin[0], plane == 0).ravel()  # φ_x(0) δ_K0
        self.f_e, self.f_h = form_factors(states, vectors, -eta_h), form_factors(states, vectors, eta_e)
        self.s_e, self.s_h, self.S = spin_matrices(0.5), hole_spin / 3, spin_matrices(impurity_spin)
        self.u2 = 2 / width * np.cos(np.pi * z / width) ** 2
        self.dz, self.d, self.V = dz, width, AREA * width
        self.N_Mn = impurity_density * self.V
        self.j_sd, self.j_pd, self.j0_e, self.j0_h = j_sd, j_pd, j0_e, j0_h
        self.zeeman, self.light, self.states = zeeman, light, len(states)
        Z, X, v, n = len(z), len(self.count), len(hole_energies), len(impurity_state)
        shapes = [(Z, n, n), (X, v, 2), (X, 2, v, v, 2), (Z, n, n, X, v, 2), (Z, X, v, 2)]
        shapes += [(Z, n, n, X, X, 2, v, v, 2), (Z, X, X, 2, v, v, 2)]
        self.start = [np.zeros(shape, complex) for shape in shapes]
        self.start[0][:] = impurity_state.T

    def derivative(self, time, variables):
        M, Y, N, QY, Yb, QN, Nb = variables  # M[z,n1,n2], QY[z,n1,n2,x,v,l], QN[z,n1,n2,x1,x2,l1,v1,v2,l2]
        S, V, c, E = self.S, self.V, self.count, self.energy
        s_e, s_h, f_e, f_h = self.s_e, self.s_h, self.f_e, self.f_h
        g, dz = self.d * self.u2, self.dz * self.u2
        sd, pd, f_0 = self.j_sd * s_e, self.j_pd * s_h, self.j0_e * f_e + self.j0_h * f_h
        EM = np.sqrt(AREA) * ein("x,lv->xlv", self.dipole, self.light(time))
        mean_S = ein("imn,zmn->zi", S, M)
        w_e = ein("i,ikl->kl", self.zeeman[0] + self.j_sd * self.N_Mn / V * dz @ mean_S, s_e)
        w_h = ein("i,iuv->uv", self.zeeman[1] + self.j_pd * self.N_Mn / V * dz @ mean_S, s_h)
        carriers = ein("ikl,xkvvl,x->i", sd, N, c) + ein("iuv,xluvl,x->i", pd, N, c)
        w_Mn = ein("zi,imn->zmn", self.zeeman[2] + np.outer(g, carriers) / V, S)
        E_Y = (E + (self.j0_e + self.j0_h) * self.N_Mn / V)[:, :, None]
        E_N = (E[None, :, None, :] - E[:, None, :, None])[:, :, None, :, :, None]

        torque = ein("ikl,xy,zmnxykvvl,x,y->zimn", sd, f_e, QN, c, c)
        torque += ein("iuv,xy,zmnxyluvl,x,y->zimn", pd, f_h, QN, c, c)
        dM = ein("zno,zmo->zmn", w_Mn, M) - ein("zom,zon->zmn", w_Mn, M)
        dM += (ein("z,ino,zimo->zmn", g, S, torque) - ein("z,iom,zion->zmn", g, S, torque)) / V**2

        SQY, SQN = ein("imn,zmnxvl->zixvl", S, QY), ein("imn,zmnxykuvl->zixykuvl", S, QN)
        # The sums over (x, K) that the equations of Y and N share with β̄ and b̄ of type III.
        sum_Y = ein("ilj,xw,ziwvj->zxvl", sd, f_e * c, SQY) + ein("ivt,xw,ziwtl->zxvl", pd, f_h * c, SQY)
        sum_Y += ein("xw,zwvl->zxvl", f_0 * c, Yb)
        sum_N = ein("ilj,yw,zixwkuvj->zxykuvl", sd, f_e * c, SQN)
        sum_N -= ein("ijk,xw,ziwyjuvl->zxykuvl", sd, f_e.T * c, SQN)
        sum_N += ein("ivt,yw,zixwkutl->zxykuvl", pd, f_h * c, SQN)
        sum_N -= ein("itu,xw,ziwyktvl->zxykuvl", pd, f_h.T * c, SQN)
        sum_N += ein("yw,zxwkuvl->zxykuvl", f_0 * c, Nb) - ein("xw,zwykuvl->zxykuvl", f_0.T * c, Nb)

        def precess_Y(X):
            return ein("lj,...vj->...vl", w_e, X) + ein("vt,...tl->...vl", w_h, X)

        def precess_N(X):
            electron = ein("lj,...kuvj->...kuvl", w_e, X) - ein("jk,...juvl->...kuvl", w_e, X)
            return electron + ein("vt,...kutl->...kuvl", w_h, X) - ein("tu,...ktvl->...kuvl", w_h, X)

        def precess_Mn(X):
            return ein("zno,zmo...->zmn...", w_Mn, X) - ein("zom,zon...->zmn...", w_Mn, X)

        at_rest = self.kinetic == 0
        dY = -EM.transpose(0, 2, 1) + E_Y * Y + precess_Y(Y)
        dY += at_rest[:, None, None] * self.N_Mn / V**2 * ein("z,zxvl->xvl", dz, sum_Y)
        dN = ein("xku,xvl->xkuvl", EM.conj(), Y) - ein("xlv,xuk->xkuvl", EM, Y.conj())
        dN += ein("xx...->x...", E_N) * N + precess_N(N) + self.N_Mn / V**2 * ein("z,zxxkuvl->xkuvl", dz, sum_N)

        SM, MS, gM = ein("z,ino,zmo->zimn", g, S, M), ein("z,iom,zon->zimn", g, S, M), g[:, None, None] * M
        spin_Y = ein("ilj,xw,wvj->ixvl", sd, f_e, Y) + ein("ivt,xw,wtl->ixvl", pd, f_h, Y)
        plain_Y = ein("xw,wvl->xvl", f_0, Y)
        beta = ein("zimn,ixvl->zmnxvl", SM, spin_Y) + ein("zmn,xvl->zmnxvl", gM, plain_Y)
        beta += precess_Y(QY) + precess_Mn(QY)
        repeated = ein("ino,ilj,xw,zmowvj->zmnxvl", S, sd, f_e * c, QY)
        repeated += ein("ino,ivt,xw,zmowtl->zmnxvl", S, pd, f_h * c, QY) + ein("xw,zmnwvl->zmnxvl", f_0 * c, QY)
        beta += ein("z,z...->z...", g / V, repeated)
        beta_bar = ein("z,zi,ixvl->zxvl", g, mean_S, spin_Y) + ein("z,xvl->zxvl", g, plain_Y)
        beta_bar += precess_Y(Yb) + ein("z,z...->z...", g / V, sum_Y)

        gain = ein("yx,ilj,xkuvj->ixykuvl", f_e, sd, N) + ein("yx,ivt,xkutl->ixykuvl", f_h, pd, N)
        loss = ein("yx,ijk,yjuvl->ixykuvl", f_e, sd, N) + ein("yx,itu,yktvl->ixykuvl", f_h, pd, N)
        plain_N = ein("yx,xy...->xy...", f_0, N[:, None] - N[None, :])
        b = ein("zimn,i...->zmn...", SM, gain) - ein("zimn,i...->zmn...", MS, loss)
        b += ein("zmn,...->zmn...", gM, plain_N) + precess_N(QN) + precess_Mn(QN)
        repeated = ein("nloj,yw,zmoxwkuvj->zmnxykuvl", ein("ino,ilj->nloj", S, sd), f_e * c, QN)
        repeated -= ein("ojmk,xw,zonwyjuvl->zmnxykuvl", ein("iom,ijk->ojmk", S, sd), f_e.T * c, QN)
        repeated += ein("nvot,yw,zmoxwkutl->zmnxykuvl", ein("ino,ivt->nvot", S, pd), f_h * c, QN)
        repeated -= ein("otmu,xw,zonwyktvl->zmnxykuvl", ein("iom,itu->otmu", S, pd), f_h.T * c, QN)
        repeated += ein("yw,zmnxwkuvl->zmnxykuvl", f_0 * c, QN) - ein("xw,zmnwykuvl->zmnxykuvl", f_0.T * c, QN)
        b += ein("z,z...->z...", g / V, repeated)
        b_bar = ein("z,zi,i...->z...", g, mean_S, gain - loss) + ein("z,...->z...", g, plain_N)
        b_bar += precess_N(Nb) + ein("z,z...->z...", g / V, sum_N)

        dQN = ein("xku,zmnyvl->zmnxykuvl", EM.conj(), QY) - ein("ylv,znmxuk->zmnxykuvl", EM, QY.conj())
        dNb = ein("xku,zyvl->zxykuvl", EM.conj(), Yb) - ein("ylv,zxuk->zxykuvl", EM, Yb.conj())
        changes = dM, dY, dN, E_Y * QY + beta, E_Y * Yb + beta_bar, dQN + E_N * QN + b, dNb + E_N * Nb + b_bar
        return [change / (1j * HBAR) for change in changes]

    def solve(self, start, stop, steps):
        """After classical Runge-Kutta steps: Y[x, l, v] of the K = 0 states, the density matrix [state, |K|,
        l v, l v] summed over angle, both per area, and the impurities' density matrix [z, n, n]."""
        now, h = self.start, (stop - start) / steps
        for time in start + h * np.arange(steps):
            slopes = [self.derivative(time, now)]
            for part in (0.5, 0.5, 1):
                trial = [value + part * h * slope for value, slope in zip(now, slopes[-1], strict=True)]
                slopes.append(self.derivative(time + part * h, trial))
            now = [y + h / 6 * (a + 2 * b + 2 * c + d) for y, a, b, c, d in zip(now, *slopes, strict=True)]
        M, Y, N = now[:3]
        size = Y[0].size
        density = ein("x,xkuvl->xlvku", self.count / AREA, N).reshape(self.states, -1, size, size)
        kinetic = self.kinetic[: density.shape[1]].round(9)
        rings = kinetic == np.unique(kinetic)[:, None]
        coherence = Y[self.dipole != 0].transpose(0, 2, 1).reshape(-1, size) / np.sqrt(AREA)
        return coherence, ein("rk,skab->srab", rings, density), M.transpose(0, 2, 1)
