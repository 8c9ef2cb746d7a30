/* The stock bootloader starts the application after its SoftDevice, S140 6.1.1, which ends at
   0x26000 and stays switched off. The journal follows at 0xDA000 (src/main.rs). The bootloader
   looks for a double press of reset in the RAM just under 0x20008000. */
MEMORY
{
  FLASH : ORIGIN = 0x00026000, LENGTH = 0xDA000 - 0x26000
  RAM   : ORIGIN = 0x20008000, LENGTH = 0x38000
}
