"""The simulator's loop under `signalling`, where each node decides alone and messages take the fibre's time.

The files that begin with `node` are a node's program. It is handed its own records and the messages that reach it, and
answers with orders to its hardware and with messages. `kernel.py` is the world around it, and alone knows the true
pairs. docs/signalling.md gives the program in words.
"""
