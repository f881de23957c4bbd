/* Arduino compiles only src/, so this brings in the same C that the Makefile builds. */
#include "../atmega328p/vlp_receiver.c"
#include "../core/vlp_demod.c"
#include "../core/vlp_packet.c"
