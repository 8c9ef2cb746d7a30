/* The interrupt vectors are all in src/interrupts.rs. */
