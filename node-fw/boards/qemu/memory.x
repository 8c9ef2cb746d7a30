/* The regions are roomy, so that `cargo xtask firmware` can say by how much a budget is missed. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 1M
  RAM   : ORIGIN = 0x20000000, LENGTH = 1M
  /* In the board's file, where a test can see how deep the stack has been. */
  STACK : ORIGIN = 0x21010000, LENGTH = 24000
}

SECTIONS
{
  .whole_stack (NOLOAD) : { . += LENGTH(STACK); } > STACK
} INSERT AFTER .uninit;

_stack_end = ORIGIN(STACK);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
