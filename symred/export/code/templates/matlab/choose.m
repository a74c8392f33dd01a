function out = choose(test, value, other)
  if test, out = value; else, out = other; end
end
