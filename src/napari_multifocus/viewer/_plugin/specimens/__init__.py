"""Made-up specimens for the sample stacks, and the microscope that photographs them."""
