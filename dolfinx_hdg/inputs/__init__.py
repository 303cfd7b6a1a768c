"""From what users give to the method's ingredients: conversion to UFL, and every check."""
