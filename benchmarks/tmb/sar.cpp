// The speckle paper's model for TMB: mean + four-neighbour SAR field + noise.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_SPARSE_MATRIX(W);
  DATA_VECTOR(eigenvalues);  // of W: TMB too is spared a factorisation for ln|A|
  PARAMETER(rho);
  PARAMETER(log_field_sd);
  PARAMETER(log_noise_sd);
  PARAMETER(mean);
  PARAMETER_VECTOR(u);

  vector<Type> neighbours = W * u.matrix();
  vector<Type> innovations = u - rho * neighbours;
  vector<Type> signal = mean + u;
  return -log(Type(1) - rho * eigenvalues).sum() -
         dnorm(innovations, Type(0), exp(log_field_sd), true).sum() -
         dnorm(y, signal, exp(log_noise_sd), true).sum();
}
