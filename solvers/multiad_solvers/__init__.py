"""The back ends. Use them by name through `multiad_opt.solve`; these modules are not a public interface."""
