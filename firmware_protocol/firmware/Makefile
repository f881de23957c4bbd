# Firmware for an ATmega328P at 16 MHz (Arduino Uno, Nano). See docs/hardware.md.
# `vlpd firmware` prints commands like these for a site file:
#
#   make flash-receiver FREQUENCIES="1255 1357 1537 1836" PORT=/dev/ttyACM0
#   make flash-flicker FREQUENCY=1255 PORT=/dev/ttyACM0

# The receiver's LEDs, in the site file's order. These are what `vlpd init` proposes for four.
FREQUENCIES ?= 1255 1357 1537 1836
BOARD_NAME ?= top
# The one LED that a flicker board drives.
FREQUENCY ?= $(firstword $(LED_LIST))
# The chip's true clock rate. Measure it if the board has a ceramic resonator.
F_CPU ?= 16000000

PORT ?= /dev/ttyACM0
# A Nano with the old boot loader wants 57600.
UPLOAD_BAUD ?= 115200
BUILD ?= build
OPTIMISE ?= -O2

comma := ,
LED_LIST = $(subst $(comma), ,$(FREQUENCIES))
COMPILE = avr-gcc -mmcu=atmega328p -std=gnu11 $(OPTIMISE) -Wall -Wextra -Werror \
	-ffunction-sections -Wl,--gc-sections -DF_CPU=$(F_CPU)UL
NOT_LOW_RISK = flicker under 1250 Hz is not low risk for people, and under 90 Hz it can cause seizures.

# Always rebuilt, in under a second, so that a change of frequency can never be missed.
.PHONY: all receiver flicker flash-receiver flash-flicker clean
all: receiver flicker

receiver: SOURCES = core/vlp_demod.c core/vlp_packet.c atmega328p/vlp_receiver.c atmega328p/receiver.c -lm
receiver: SETTINGS = -DBOARD_NAME='"$(BOARD_NAME)"' -DFREQUENCIES_HZ='$(LED_LIST:%=%$(comma))'
flicker: SOURCES = atmega328p/flicker.c
flicker: SETTINGS = -DFREQUENCY_HZ=$(FREQUENCY)
flicker: LAMPS = $(FREQUENCY)

receiver flicker:
	mkdir -p "$(BUILD)"
	$(COMPILE) $(SETTINGS) -o "$(BUILD)/$@.elf" $(SOURCES)
	avr-objcopy -O ihex -j .text -j .data "$(BUILD)/$@.elf" "$(BUILD)/$@.hex"
	avr-size "$(BUILD)/$@.elf"
	@for hz in $(LAMPS); do [ "$${hz%%.*}" -ge 1250 ] || echo "$$hz Hz: $(NOT_LOW_RISK)" >&2; done

flash-receiver flash-flicker: flash-%: %
	avrdude -p atmega328p -c arduino -P "$(PORT)" -b $(UPLOAD_BAUD) -D -U "flash:w:$(BUILD)/$*.hex:i"

clean:
	rm -f "$(BUILD)"/*.elf "$(BUILD)"/*.hex
