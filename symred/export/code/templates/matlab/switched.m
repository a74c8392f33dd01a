function [times, path] = simulate(horizon, start, varargin)
  % The times, and a row of the variables for each. The solver starts afresh at each switch in time.
  if any(isnan(start)), error('Missing in start: an initial value for each variable.'); end
  options = odeset('RelTol', 1e-8, 'AbsTol', 1e-11*(max(abs(start)) + ~any(start)));
  times = linspace(0, horizon, 101)';
  path = repmat(start(:)', numel(times), 1);
  t = 0; state = start(:); gap = 1e-14*horizon;
  while t < horizon
    stop = next_switch(t, horizon, gap, varargin{:});
    % The rates are read a gap inside, since at a switch either side may apply.
    rates = @(elapsed, state) rhs(min(t + max(elapsed, gap), stop - gap), state, varargin{:});
    wanted = find(times > t & times <= stop);
    % Octave allows 500 steps between two times, and a fast variable needs more just after a switch.
    [span, ~, rows] = unique([times(wanted) - t; 0; (stop - t)*2.^(-30:0)']);
    options.InitialSlope = rates(0, state);
    [~, piece] = ode15s(rates, span, state, options);
    if size(piece, 1) < numel(span), error('The solution ends early.'); end
    path(wanted, :) = piece(rows(1:numel(wanted)), :);
    t = stop; state = piece(end, :)';
  end
end

function right = next_switch(t, horizon, gap, varargin)
  % The first switch after t, or else the horizon. Strides start short, so that they cannot skip a whole period.
  left = t + gap; right = left;
  before = switches(left, [], varargin{:});
  while ~has_switched(before, right, varargin{:})
    if right >= horizon - gap, right = horizon; return; end
    left = right;
    right = min(left + min(left - t, horizon/4000), horizon - gap);
  end
  middle = (left + right)/2;
  while left < middle && middle < right
    if has_switched(before, middle, varargin{:}), right = middle; else, left = middle; end
    middle = (left + right)/2;
  end
end

function out = has_switched(before, t, varargin)
  after = switches(t, [], varargin{:});
  out = any(after ~= before & ~(isnan(after) & isnan(before)));
end
