data {
  % for one in whitened
  matrix[{{ sizes[one.name] }}, {{ sizes.values() | sum }}] {{ one.name }}_whitening;
  % endfor
}
parameters {
  % for one in whitened
  vector[{{ sizes[one.name] }}] {{ one.name }}_white;
  % endfor
}
transformed parameters {
  // Stan has no metric that is dense in some parameters only, so those are mixed from white ones.
  vector[{{ sizes.values() | sum }}] white = {{ "append_row(" * (whitened | length - 1) }}
  % for one in whitened
      {{ one.name }}_white{{ "" if loop.first else ")" }}{{ ";" if loop.last else "," }}
  % endfor
  % for one in whitened
  % set mixed = one.name ~ "_whitening * white"
  % if one.kind == "matrix"
  matrix[{{ one.sizes }}] {{ one.name }} = to_matrix({{ mixed }}, {{ one.sizes }});
  % elif one.kind == "real"
  real {{ one.name }} = sum({{ mixed }});
  % else
  {{ one.kind }}[{{ one.sizes }}] {{ one.name }} = to_{{ one.kind }}({{ mixed }});
  % endif
  % endfor
}
