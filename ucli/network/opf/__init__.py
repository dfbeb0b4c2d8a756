"""The AC OPF, solved by Ipopt."""
