# accelerate launch --config_file scripts/accelerate/several_gpus.yaml scripts/pretrain.py --gradient-accumulation-steps 2
compute_environment: LOCAL_MACHINE
distributed_type: MULTI_GPU
num_processes: 4
mixed_precision: bf16
