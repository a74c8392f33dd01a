function out = rhs(t, state, varargin)
  % The next value of each variable, after the fast steps and the slow one.
  values = with_defaults({'@@repeat'}, varargin{:});
  for step = 1:values.@@repeat
    state = fast_step(t, state, varargin{:});
  end
  out = slow_step(t, state, varargin{:});
end

function out = jacobian(t, state, varargin)
  % The derivative of rhs in the variables.
  values = with_defaults({'@@repeat'}, varargin{:});
  out = eye(numel(state));
  for step = 1:values.@@repeat
    out = fast_jacobian(t, state, varargin{:}) * out;
    state = fast_step(t, state, varargin{:});
  end
  out = slow_jacobian(t, state, varargin{:}) * out;
end
