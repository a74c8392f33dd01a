function [times, path] = simulate(horizon, start, varargin)
  % The times, and a row of the variables for each.
  if any(isnan(start)), error('Missing in start: an initial value for each variable.'); end
  step = @@tick;
  times = step*(0:floor(horizon/step + 1e-6))';
  path = repmat(start(:)', numel(times), 1);
  for row = 2:numel(times)
    path(row, :) = rhs(times(row - 1), path(row - 1, :), varargin{:});
    if ~all(isfinite(path(row, :))), error('The next value is not finite at t = %g.', times(row - 1)); end
  end
end
