"""Systems as different authors typeset them, each with what it means in the model language."""

STYLES = {
    "align, upright d, labels": (
        r"""\begin{align}
  \frac{\mathrm{d}S}{\mathrm{d}t} &= \mu N - b_W W S - b_I S I - \mu S, \label{eq:s} \\
  \dot{I} &= \left(b_W W + b_I I\right) S - (\gamma + \mu)\, I, \\
  \varepsilon \dot W &= \frac{\alpha I^{2}}{K^2 + I^2} - \xi W. % pathogen in the water
\end{align}""",
        """S' = mu*N - b_W*W*S - b_I*S*I - mu*S; I' = (b_W*W + b_I*I)*S - (gamma + mu)*I
        eps*W' = alpha*I^2/(K^2 + I^2) - xi*W""",
    ),
    "eqnarray, \\over, \\rm": (
        r"""\begin{eqnarray}
{dN \over dt} & = & rN\Bigl(1-{N\over K}\Bigr)-{aNP\over 1+a T_{\rm h} N}\,, \nonumber \\[2mm]
{dP \over dt} & = & \frac{eaNP}{1+aT_{\rm h}N}-dP\;.
\end{eqnarray}""",
        "N' = r*N*(1 - N/K) - a*N*P/(1 + a*T_h*N); P' = e*a*N*P/(1 + a*T_h*N) - d*P",
    ),
    "a brace and an array, primes, (t)": (
        r"""\begin{equation}\label{sir}
\left\{\begin{array}{rcl}
S'(t) &=& \Lambda - \beta S(t)I(t)/N(t) - \mu S(t),\\
I'(t) &=& \beta S(t)I(t)/N(t) - (\mu+\gamma)I(t),\\
R'(t) &=& \gamma I(t) - \mu R(t),
\end{array}\right.
\end{equation}
where
\[ N(t) = S(t) + I(t) + R(t), \qquad S(0) = 0.99 > 0,\ I(0) = 10^{-2}, \quad t \geq 0. \]""",
        """let N = S + I + R; S' = Lambda - beta*S*I/N - mu*S; I' = beta*S*I/N - (mu + gamma)*I; R' = gamma*I - mu*R
        init S = 0.99, I = 0.01""",
    ),
    "cases, fast time": (
        r"""\[\begin{cases}
\dfrac{dn_1}{d\tau} = m_2 n_2 - m_1 n_1 + \epsilon\left[r_1(\epsilon\tau) n_1 - a n_1 p\right] \\[6pt]
\dfrac{dn_2}{d\tau} = m_1 n_1 - m_2 n_2 + \epsilon\, r_2 n_2 \\
\dfrac{dp}{d\tau} = \epsilon\{-\mu p + b n_1 p\}
\end{cases}\]""",
        """n_1' = m_2*n_2 - m_1*n_1 + epsilon*(r_1(epsilon*t)*n_1 - a*n_1*p); n_2' = m_1*n_1 - m_2*n_2 + epsilon*r_2*n_2
        p' = epsilon*(-mu*p + b*n_1*p)""",
    ),
    "concentrations": (
        r"""\begin{align*}
\frac{d[\mathrm{S}]}{dt} &= -k_1[\mathrm{E}][\mathrm{S}] + k_{-1}[\mathrm{ES}] \\
\frac{d[ES]}{dt} &= k_1[E][S] - (k_{-1} + k_\mathrm{cat})[ES] \\
\frac{d[E]}{dt} &= -k_1 [E] [S] + [k_{-1} + k_{\text{cat}}][ES] - k'[E]^2
\end{align*}""",
        """S' = -k_1*E*S + k_m1*ES; ES' = k_1*E*S - (k_m1 + k_cat)*ES; E' = -k_1*E*S + (k_m1 + k_cat)*ES - k'*E^2""",
    ),
    "ions": (
        r"""\begin{gather}
\frac{d[\mathrm{Ca}^{2+}]}{dt} = J_{in} - \frac{V_{\max}[\mathrm{Ca}^{2+}]^2}{K^2+[\mathrm{Ca^{2+}}]^2}
- k^+[B][Ca^{2+}] \\
 \frac{d[B]}{dt} = k^{-} (B_T - [B]) - k^{+}[B][\text{Ca}^{2+}]
\end{gather}""",
        """Ca2+' = J_in - V_max*[Ca2+]^2/(K^2 + [Ca2+]^2) - k_plus*B*[Ca2+]
        B' = k_minus*(B_T - B) - k_plus*B*[Ca2+]""",
    ),
    "one line, stars": (
        r"$$\dot T = \lambda - dT - kVT, \quad \dot{T}^* = kVT - \delta T^{\ast},\quad \dot V = N\delta T^*-cV.$$",
        "T' = lambda - d*T - k*V*T; T*' = k*V*T - delta*T*; V' = N*delta*T* - c*V",
    ),
    "Nicholson-Bailey": (
        r"""\begin{equation}\begin{aligned}
H_{t+1} &= \lambda H_t e^{-aP_t} \\ P_{t+1} &= cH_t\big(1-e^{-a P_t}\big)
\end{aligned}\end{equation}""",
        "H <- lambda*H*exp(-a*P); P <- c*H*(1 - exp(-a*P))",
    ),
    "a map in n, with two subscripts": (
        r"""\begin{align}
x_{1,n+1} &= f_n\, x_{2,n}\exp\left\{-c\,(x_{1,n}+x_{2,n})\right\}, & x_{2,n+1} &= s_1x_{1,n}+s_2x_{2,n}.
\end{align}""",
        "x_1 <- f(t)*x_2*exp(-c*(x_1 + x_2)); x_2 <- s_1*x_1 + s_2*x_2",
    ),
    "a fast and a slow map": (
        r"""fast
\[ x(t+1) = (1-p)x(t) + q y(t), \qquad y(t+1) = p\,x(t) + (1-q) y(t) \]
slow x(t+1) = \frac{\bar r x(t)}{1 + \hat{c}_1 x(t)}
repeat 10""",
        "fast x <- (1 - p)*x + q*y; fast y <- p*x + (1 - q)*y; slow x <- rbar*x/(1 + chat_1*x); repeat 10",
    ),
    "a sum, and a range beside it": (
        r"""\begin{equation}
\dot{x}_i = x_i\left(r_i - \sum_{j=1}^{n} a_{ij} x_j\right), \qquad i = 1, \ldots, n.
\end{equation}
param n = 3""",
        "x[i]' = x[i]*(r[i] - sum(a[i, j]*x[j] for j in 1..3)) for i in 1..3",
    ),
    "patches, with the range from the sum": (
        r"""\begin{align}
\frac{dN_i}{dt} &= \frac1\varepsilon \sum_{\substack{j=1 \\ j \neq i}}^{3} \left( m_{ij} N_j - m_{ji} N_i \right)
  + r_i N_i \left( 1 - \frac{N_i}{K_i} \right) - a_i N_i P \\
\frac{dP}{dt} &= P \sum\limits_{k} b_k N_k - \mu P + m_{12} N_1
\end{align}""",
        """N[i]' = sum(m[i, j]*N[j] - m[j, i]*N[i] for j in 1..3 if j != i)/eps + r[i]*N[i]*(1 - N[i]/K[i])
            - a[i]*N[i]*P for i in 1..3
        P' = P*sum(b[k]*N[k] for k in 1..3) - mu*P + m[1, 2]*N[1]""",
    ),
    "two patches, i and j": (
        r"""\[ u_i' = u_i(a_i - u_i) + D(u_j - u_i), \quad i, j = 1, 2, \; i \ne j \]""",
        "u1' = u1*(a1 - u1) + D*(u2 - u1); u2' = u2*(a2 - u2) + D*(u1 - u2)",
    ),
    "strains, with a force of infection": (
        r"""\begin{subequations}\begin{align}
\dot S &= B - S\sum_{k=1}^{2}\lambda_k - \mu S \\
\dot I_k &= \lambda_k S - (\mu + \nu_k) I_k && (1 \le k \le 2) \\
\lambda_k &:= \beta_{Hk} I_k / (1 + I_k)
\end{align}\end{subequations}""",
        """S' = B - S*(lambda1 + lambda2) - mu*S; I[k]' = lambda[k]*S - (mu + nu[k])*I[k] for k in 1..2
        let lambda[k] = beta_H[k]*I[k]/(1 + I[k]) for k in 1..2""",
    ),
    "a neuron, with functions and broken lines": (
        r"""\begin{align}
C\frac{dV}{dt} ={}& I_{\text{app}} - g_L(V-V_L) - g_{Ca}\, m_\infty(V)\,(V-V_{Ca}) \notag\\
   & - g_K w (V - V_K), \\
\frac{dw}{dt} ={}& \phi\,\frac{w_\infty(V)-w}{\tau_w(V)},
\intertext{with}
m_\infty(V) &= \tfrac12\left[1+\tanh\left(\frac{V-V_1}{V_2}\right)\right], \\
\tau_w(V) &= 1/\cosh\frac{V-V_3}{2V_4}.
\end{align}""",
        """C*V' = I_app - g_L*(V - V_L) - g_Ca*(1 + tanh((V - V_1)/V_2))/2*(V - V_Ca) - g_K*w*(V - V_K)
        w' = phi*(w_inf(V) - w)*cosh((V - V_3)/(2*V_4))""",
    ),
    "macros and underbraces": (
        r"""\newcommand{\ddt}[1]{\frac{\mathrm d #1}{\mathrm d t}} \def\eps{\varepsilon} \newcommand\Kc{\mathcal{K}}
\def\be{\begin{eqnarray}} \def\ee{\end{eqnarray}}
\be
\eps\ddt{x} &=& \underbrace{x(1-x/\Kc)}_{\text{growth}} - \overbrace{\frac{xy}{x+h}}^{\text{predation}} \\
\ddt y &=& {\color{red} y}\left(\frac{x}{x+h} - \delta\right) \qquad\qquad (2.1b)
\ee""",
        "eps*x' = x*(1 - x/Kcal) - x*y/(x + h); y' = y*(x/(x + h) - delta)",
    ),
    "a bracket over two lines, roots and waves": (
        r"""\begin{multline}
\frac{d}{dt} B = \beta_0 (1 + \delta\cos 2\pi t) B \left( 1 - \sqrt{B} - \sqrt[3]{B^2} \right. \\
\left. {} - \ln B + \sin^2(\omega t) \right) - 2.5 \times 10^{-3} \lvert B - 1\rvert - |B| \cdot \max\{0, B - c\}
\end{multline}""",
        """B' = beta_0*(1 + delta*cos(2*pi*t))*B*(1 - sqrt(B) - (B^2)^(1/3) - ln(B) + sin(omega*t)^2)
            - 0.0025*abs(B - 1) - abs(B)*max(0, B - c)""",
    ),
    "a rate in cases": (
        r"""\begin{align} \dot x &= rx - h(x) \\
h(x) &= \begin{cases} 0 & \text{if } x < T, \\ q(x - T), & T \le x \text{ and } x < 2T \\ qT & \text{otherwise.}
\end{cases} \end{align}""",
        "x' = r*x - (0 if x < T else q*(x - T) if T <= x and x < 2*T else q*T)",
    ),
    "labels above, and words for names": (
        r"""\begin{alignat}{2}
\partial_t S^h &= -ab\,S^h I^v + \gamma I^{h} &\quad& \text{(hosts)} \\
\partial_t I^h &= ab S^h I^v - \gamma I^h - \alpha (I^h)^2 \\
\partial_t I^v &= k^{\mathrm{on}} \mathit{bites}\, I^h (1 - I^v) - \mu^{(2)} I^v && \text{vectors}
\end{alignat}""",
        """S_h' = -a*b*S_h*I_v + gamma*I_h; I_h' = a*b*S_h*I_v - gamma*I_h - alpha*I_h^2
        I_v' = k_on*bites*I_h*(1 - I_v) - mu_2*I_v""",
    ),
    "matrices": (
        r"""\[ \dot{x}_i = x_i\left[(A\mathbf{x})_i - \mathbf{x}^\top A \mathbf{x}\right], \quad i \in \{1, 2\}, \qquad
A = \begin{pmatrix} \frac{V-C}{2} & V \\ 0 & V/2 \end{pmatrix} \]""",
        """let u = x1*(V - C)/2 + V*x2, w = V*x2/2
        x1' = x1*(u - x1*u - x2*w); x2' = x2*(w - x1*u - x2*w)""",
    ),
    "pasted without an environment, among values": (
        r"""# Michaelis-Menten
\dot{s} = -k_1 e_0 s + (k_1 s + k_{-1}) c
\frac{dc}{dt} = k_1 e_0 s - (k_1 s + k_{-1}
    + k_2) c - \frac{c}{K_m} \equiv g(s, c)
param k1 = 2, e_0 = 0.1, k_{-1} = 1, k_2 = 3, Km = 5
init s = 1, c = 0""",
        """s' = -k1*e_0*s + (k1*s + k_m1)*c; c' = k1*e_0*s - (k1*s + k_m1 + k_2)*c - c/Km
        param k1 = 2, e_0 = 0.1, k_m1 = 1, k_2 = 3, Km = 5; init s = 1, c = 0""",
    ),
    "inline, with a slash": (
        r"""$dx/dt = \sigma (y - x)$, $dy/dt = x(\rho - z) - y$ and $dz/dt = xy - \beta z$
param \sigma = 10, \rho = 28, β = 8/3""",
        "x' = sigma*(y - x); y' = x*(rho - z) - y; z' = x*y - beta*z; param sigma = 10, rho = 28, beta = 8/3",
    ),
    "names of several italic letters, and a chain": (
        r"""\begin{flalign}
\frac{dCa}{dt} &= v - k\,Ca - exp(-Ca) x_1 &\\
\frac{dx_i}{dt} &= k\,(x_{i+1} - x_i), \quad \text{for } i = 1, \dots, n-1 &\\
\frac{dx_n}{dt} &= Ca - x_n
\end{flalign}
param n = 3""",
        "Ca' = v - k*Ca - exp(-Ca)*x1; x1' = k*(x2 - x1); x2' = k*(x3 - x2); x3' = Ca - x3",
    ),
    "initial amounts, units and labels above": (
        r"""\[ \dot x = k^{on}([A]_0 - x)(S^0 - x) - V^{max} x^\frac{2}{3} - [x - c]^+ + \operatorname{sigm}(x - 1) \]
\[ c = 2.5e-3\,\mu\mathrm{M}, \quad V^{max} = 10\,000\,\mathrm{day}^{-1} \]""",
        """x' = k_on*(A_0 - x)*(S_0 - x) - V_max*x^(2/3) - max(0, x - c) + sigm(x - 1); function sigm
        param c = 0.0025, V_max = 10000""",
    ),
    "patches above, on one line": (
        r"\begin{subequations}\begin{align} \dot N^1 &= r^1 N^1 - N^2 \\ "
        r"\dot N^2 &= r^2 (N^2)^2 \end{align}\end{subequations}",
        "N_1' = r_1*N_1 - N_2; N_2' = r_2*N_2^2",
    ),
    "a total named as its family, and a ring": (
        r"""\[ \dot n_i = a_{in} + r_i n_{i-1}(1 - n/K), \quad i = 1, 2, \qquad n = n_1 + n_2, \quad n_0 = n_2 \]""",
        "n1' = a_in + r1*n2*(1 - (n1 + n2)/K); n2' = a_in + r2*n1*(1 - (n1 + n2)/K)",
    ),
    "a list of labels": (
        r"\[ \dot S_i = -\beta_i S_i I, \quad i \in \{h, v\} \] \[ \dot R_k = \gamma_k, \quad k = H, L \]",
        "S_h' = -beta_h*S_h*I; S_v' = -beta_v*S_v*I; R_H' = gamma_H; R_L' = gamma_L",
    ),
    "columns": (
        r"""\[ \frac{d}{dt}\begin{bmatrix} x \\ y \end{bmatrix} = \frac{1}{\varepsilon}
\left(\begin{array}{cc} -a & b \\ a & -b \end{array}\right) \begin{bmatrix} x \\ y \end{bmatrix}
- \begin{bmatrix} x^2 \\ 1 + y \end{bmatrix}. \]""",
        "x' = (b*y - a*x)/eps - x^2; y' = (a*x - b*y)/eps - 1 - y",
    ),
    "a Leslie matrix": (
        r"""$$\begin{pmatrix} J \\ A \end{pmatrix}_{t+1} = \begin{pmatrix} 0 & f \\ s & p \end{pmatrix}
\begin{pmatrix} J \\ A \end{pmatrix}_{t}$$""",
        "J <- f*A; A <- s*J + p*A",
    ),
    "gates, and names that are glued": (
        r"""\[ \epsilon'\dot V = I_{\rm app} - mhV - \alpha(T^*)^2, \quad \dot x = a_x(1 - x), \quad x \in \{m, h\} \]
\[ \dot T^* = \varepsilon g(V, T^*) = \varepsilon V \qty(1 - T^*) \]
param Iapp = 2""",
        """V' = (Iapp - m*h*V - alpha*(T*)^2)/epsilon'; m' = a_m*(1 - m); h' = a_h*(1 - h); T*' = eps*V*(1 - T*)
        param Iapp = 2""",
    ),
    "a diagonal matrix": (
        r"\[ \dot{\mathbf n} = \mathbf R \mathbf n, \quad \mathbf R = \operatorname{diag}(r_1, r_2) \]",
        "n1' = r_1*n1; n2' = r_2*n2",
    ),
    "differences": (
        r"\[ N_{t+1} - N_t = k' N_t \Delta t, \quad \Delta p_t = s p_t (1 - p_t), \quad k' = 2 \]",
        "N <- N + k'*N*Delta_t; p <- p + s*p*(1 - p); param k' = 2",
    ),
}

PAPER = r"""\documentclass{article}
\usepackage{amsmath}
\newcommand{\Rn}{\mathcal{R}_0}
\begin{document}
\section{The model}
We let $x$ be real, and assume that 5\% of hosts are lost. % \[ \dot q = 1 \]
small changes matter, and the rates are
\begin{equation} \dot S = \Lambda - \lambda S - \mu S \label{eq:full} \end{equation}
and
\begin{equation} \dot I = \lambda S - (\mu + \gamma) I, \end{equation}
where the force of infection, which is what one measures in the field, is
\[ \lambda = \beta I / N \]
and $N = S + I$. The threshold is
\[ \Rn = \int_0^\infty \beta e^{-(\mu + \gamma) a}\,da > 1. \]
\section{Scaling}
In the special case
\[ \gamma = \mu \]
we get
\begin{align} u' &= 1 - u v, \label{eq:scaled} \\ v' &= u v - 2v. \end{align}
Our values are
\[ \beta = 0.3, \quad \mu = \frac{1}{70}. \]
\end{document}
"""
