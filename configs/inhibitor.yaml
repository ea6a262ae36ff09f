# An inhibited enzyme, from an SBML file. Needs the extra sbml.
# Three totals are conserved, so six species leave three free, and one of those is slow.
problem:
  sbml: inhibitor.xml
  parameters: {k_cat: 2}
point:
  values: {P: 4}
trajectory: {t_end: 5}
