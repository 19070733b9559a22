// The same model, with maps of rho and of the field's variance.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_SPARSE_MATRIX(W);
  DATA_MATRIX(basis);
  PARAMETER_VECTOR(theta);
  PARAMETER_VECTOR(gamma);
  PARAMETER(log_noise_sd);
  PARAMETER(mean);
  PARAMETER_VECTOR(u);

  vector<Type> rho = basis * theta, log_variance = basis * gamma;
  for (int i = 0; i < y.size(); i++) rho(i) = tanh(rho(i)) / 4;
  vector<Type> neighbours = W * u.matrix();
  vector<Type> innovations = u - rho * neighbours, spread = exp(log_variance / Type(2));
  vector<Type> signal = mean + u;
  // TMB normalises the field's density itself, by a second sparse factorisation.
  DATA_INTEGER(flag);
  Type loss = -dnorm(innovations, Type(0), spread, true).sum();
  if (flag == 0) return loss - dnorm(mean, Type(0), Type(1), true);
  return loss - dnorm(y, signal, exp(log_noise_sd), true).sum();
}
