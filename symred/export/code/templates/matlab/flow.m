function [times, path] = simulate(horizon, start, varargin)
  % The times, and a row of the variables for each.
  if any(isnan(start)), error('Missing in start: an initial value for each variable.'); end
  rates = @(t, state) rhs(t, state, varargin{:});
  scale = max(abs(start)) + ~any(start);
  options = odeset('RelTol', 1e-8, 'AbsTol', 1e-11*scale, 'InitialSlope', rates(0, start));
  [times, path] = ode15s(rates, linspace(0, horizon, 101), start(:), options);
end
