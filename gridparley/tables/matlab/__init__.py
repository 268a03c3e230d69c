"""The part of MATLAB's language in which MATPOWER cases are written.

A case is a program: `case33bw` lists ohms and kW, and converts them in its last lines. So the text
is cut into `tokens`, parsed into statements (`syntax`), and worked out (`statements`) on tables of
numbers (`matrices`), with a fixed list of `functions`. Nothing in it can reach Python, a file or
another program, and its work is counted, so that even an endless loop ends in a refusal.
"""
