% Prints what caller.py does.
model = reduced();
assert(isequal([model.coordinates, model.parameters, model.variables], {'y', 'c', 'y', 'x'}));
u = model.lift(0, 0.5, struct('c', 0.25));
fprintf('%g ', model.rhs(0, 0.5, 0.25), u, reduced('project', 0, u, 0.25), model.lift(0, 0.5));
try
  model.rhs(0, 2);
catch fault
  fprintf('%d\n', strcmp(fault.identifier, 'reduced:domain'));
end
