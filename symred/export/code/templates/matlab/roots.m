function out = roots(t, state, varargin)
  % The implicit roots, followed from the last call or else from the anchor. Past a fold they are NaN.
  persistent last
  [first, side] = anchor();
  if any(isnan(first)), error('Missing in anchor: a value near each root.'); end
  goal = [t; state(:)];
  out = NaN(numel(first) - numel(goal), 1);
  for origin = [last, first]
    point = follow(origin, goal, side, varargin{:});
    % If a switch in time bars the way, take up the jump at the goal's time.
    if isempty(point), point = follow([t; origin(2:end)], goal, side, varargin{:}); end
    if ~isempty(point)
      last = point;
      out = point(numel(goal) + 1:end);
      return
    end
  end
end

function out = root_slopes(t, state, varargin)
  % The derivative of each root in each variable, row by row.
  slopes = residual_jacobian(t, [state(:); roots(t, state, varargin{:})], varargin{:});
  out = reshape(-(slopes(:, numel(state) + 1:end) \ slopes(:, 1:numel(state))).', [], 1);
end

function point = follow(origin, goal, side, varargin)
  % Move time and the variables to the goal, in strides over which the determinant changes little.
  held = numel(goal);
  offset = residuals(origin(1), origin(2:end), varargin{:});  % not 0 if the parameters have changed
  slopes = residual_jacobian(origin(1), origin(2:end), varargin{:});
  point = origin; before = det(slopes(:, held:end)); done = 0; stride = 1;
  for attempt = 1:2000
    reach = min(1, done + stride);
    trial = [goal + (1 - reach)*(origin(1:held) - goal); point(held + 1:end)];
    [trial, after] = newton(trial, held, (1 - reach)*offset, varargin{:});
    if abs(before/after - 1) < 0.6 && side*after >= 0
      point = trial; before = after; done = reach; stride = 2*stride;
      if done == 1, return; end
    else
      stride = (reach - done)/2;
      if stride < 1e-9*max(done, 1e-9), break; end
    end
  end
  point = [];
end

function [point, determinant] = newton(point, held, offset, varargin)
  % A step that fails to halve may lead to another root, so the determinant is then NaN.
  last = Inf; least = 1e-6*norm(point(held + 1:end), Inf);
  for attempt = 1:12
    slopes = residual_jacobian(point(1), point(2:end), varargin{:});
    determinant = det(slopes(:, held:end));
    if ~isfinite(determinant) || determinant == 0, break; end
    step = slopes(:, held:end) \ (residuals(point(1), point(2:end), varargin{:}) - offset);
    if ~all(isfinite(step)), break; end
    point(held + 1:end) = point(held + 1:end) - step;
    change = norm(step, Inf); scale = norm(point(held + 1:end), Inf) + least;
    if change <= 1e-13*scale || (change <= 1e-8*scale && change >= last/2), return; end
    if change > last/2, break; end
    last = change;
  end
  determinant = NaN;
end
