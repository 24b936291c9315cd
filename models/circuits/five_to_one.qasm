// Five pairs to one. Each node decodes the five-qubit code, and the kept pair is the output if all four checks agree.
//
// The code is due to Laflamme, Miquel, Paz and Zurek, and to Bennett, DiVincenzo, Smolin and Wootters, who used it to
// distil. Its figures are those of the best five-to-one protocol of Jansen et al.
// These gates came from a random search among decoders with six CNOTs.
//
// With perfect gates, and Werner pairs of fidelity F with q = (1 - F)/3, it passes with the probability
// P = F^5 + 30 F^2 q^3 + 15 F q^4 + 18 q^5, and gives the fidelity (F^5 + 15 F q^4) / P.
OPENQASM 2.0;
include "qelib1.inc";

// What one node does. The other applies the complex conjugate, so it turns the other way.
gate decode(turn) q0, q1, q2, q3, q4 {
  cx q4, q1;
  cx q3, q2; rx(turn) q2;
  cx q0, q4; h q4;
  cx q4, q3; h q4; rx(turn) q3;
  cx q2, q0; h q2; h q0;
  cx q2, q1; rx(turn) q2;
}

// Pair i is a[i] at node A and b[i] at node B. Pair 0 is kept.
qreg a[5];
qreg b[5];
creg at_a[4];
creg at_b[4];

decode(pi/2) a[0], a[1], a[2], a[3], a[4];
decode(-pi/2) b[0], b[1], b[2], b[3], b[4];

measure a[1] -> at_a[0]; measure b[1] -> at_b[0];
measure a[2] -> at_a[1]; measure b[2] -> at_b[1];
measure a[3] -> at_a[2]; measure b[3] -> at_b[2];
measure a[4] -> at_a[3]; measure b[4] -> at_b[3];
