function x = real_or_nan(x)
  % Outside its real domain a function is NaN. A complex value could turn real again, as in sqrt(-1)*sqrt(-1).
  if ~isreal(x), x = NaN; end
end
